"""The query that sums an experiment by bucket, for the user to run in their own warehouse."""
