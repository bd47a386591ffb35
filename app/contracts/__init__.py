"""The public shapes: specs in, resources and results out."""
