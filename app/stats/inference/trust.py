"""When an interval from the replicates' spread should not be taken at its word."""

import numpy as np

from app.errors import Notice
from app.stats.arrays import divide
from app.stats.buckets import Buckets
from app.stats.design import Design
from app.stats.sample import Pair

FEW_UNITS = 50
UNITS_PER_SLOPE = 10
# Excess kurtosis over the smaller arm's size. At this value some 25 units carry all the variance.
HEAVY_TAILS = 0.04


def few_units(pair: Pair, randomised: int, regressors: int) -> list[Notice]:
    units = min(pair.control.buckets.units, pair.treated.buckets.units)
    if randomised >= FEW_UNITS and units >= UNITS_PER_SLOPE * regressors:
        return []
    size = f"{units:,} units" if randomised == units else f"{randomised:,} clusters of {units:,} units"
    fit = f", for a fit with {regressors} slopes" if units < UNITS_PER_SLOPE * regressors else ""
    message = (
        f"The smaller arm has only {size}{fit}, so the estimates are unsteady and bootstrap intervals are rough. "
        "Prefer the permutation test, and fewer lags or surrogates."
    )
    return [Notice("few_units", message)]


def heavy_tails(pair: Pair, design: Design) -> list[Notice]:
    """Either arm may show the tail: a small arm that has drawn no extreme unit looks safest, and is not."""
    arms = pair.buckets
    smaller = min(arm.units for arm in arms)
    if max(_excess_kurtosis(arm, design) for arm in arms) / smaller < HEAVY_TAILS:
        return []
    message = (
        "A few extreme units carry most of the outcome's variance, so bootstrap intervals and p-values can be "
        'too confident. Set a "cap" of 0.99 or lower, or use the permutation test.'
    )
    return [Notice("heavy_tails", message)]


def _excess_kurtosis(buckets: Buckets, design: Design) -> float:
    """Of the outcome per unit, from its buckets' sums; the mean over the observed periods."""
    columns = design.outcome_columns
    residuals = buckets.sums[:, columns] - np.outer(buckets.count, (buckets.mean - buckets.centre)[columns])
    shares = divide(residuals**2, (residuals**2).sum(axis=0), otherwise=0)
    return float(np.mean((shares**2).sum(axis=0) - 3 / len(buckets))) * buckets.units
