"""Do the arms have the same shares at each level of a covariate?"""

import numpy as np
from scipy.special import chdtrc

from app.stats.arrays import Array, divide

FEWEST_EXPECTED = 5


def shares_p_value(counts: Array) -> float:
    """Pearson's test of `counts` (arms, strata, levels), summed over the strata. Small levels are pooled."""
    statistic, freedom = 0.0, 0
    for table in counts.swapaxes(0, 1).astype(float):
        table = table[table.any(axis=1)]
        if len(table) < 2:
            continue
        small = table.sum(axis=0) * table.sum(axis=1).min() / table.sum() < FEWEST_EXPECTED
        table = np.c_[table[:, ~small], table[:, small].sum(axis=1)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        used = expected.min(axis=0) >= 1
        statistic += divide((table - expected) ** 2, expected, otherwise=0)[:, used].sum()
        freedom += (len(table) - 1) * max(int(used.sum()) - 1, 0)
    return float(chdtrc(freedom, statistic)) if freedom else 1.0
