"""What the product does. The API, the workers and the commands all call these functions."""
