"""The kinds of job, on a platform's readouts."""
