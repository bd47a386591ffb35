"""From refitted replicates to standard errors, intervals and p-values."""
