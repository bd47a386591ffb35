"""P-values that allow for looking at several comparisons."""

import numpy as np

from app.stats.arrays import Array


def holm(p_values: Array) -> Array:
    """Holm's adjustment, which holds however the tests depend on each other. A NaN is no test, and stays NaN."""
    tests = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values)[:tests]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(tests, 0, -1)).clip(max=1)
    return adjusted
