"""What the statistics are computed from: sums by bucket, their moments, strata and gaps."""
