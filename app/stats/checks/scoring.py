"""The effects that the data show with no model, and how close a forecast came to them."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.profiles import ColumnSummary
from app.stats.inference.forecast import Band
from app.stats.priors.lifts import CLEAR_OF_ZERO, Lifts


@dataclass(frozen=True)
class Actuals:
    """One arm against the control, by period from 1. NaN where the data have none."""

    effect: Array
    std_error: Array


@dataclass(frozen=True)
class Errors:
    bias: float
    mse: float
    rmse: float
    coverage: float


def actual_effects(control: ColumnSummary, treated: ColumnSummary, ratio: bool) -> Actuals:
    """The summaries hold the outcome in each period; for a ratio, the numerators and then the denominators."""
    control_mean, control_scores = outcome_and_scores(control, ratio)
    treated_mean, treated_scores = outcome_and_scores(treated, ratio)
    variance = (control_scores**2).sum(axis=1) + (treated_scores**2).sum(axis=1)
    return Actuals(treated_mean - control_mean, np.sqrt(variance))


def outcome_and_scores(arm: ColumnSummary, ratio: bool) -> tuple[Array, Array]:
    """r = Σy ÷ Σx over k buckets, and each one's (y − r·x) ÷ Σx · √(k / (k − 1)). For a mean, x is the count.

    The scores' squares add up to the variance of r.
    """
    numerator, denominator = np.split(arm.sums, 2) if ratio else (arm.sums, arm.counts)
    total, used = denominator.sum(axis=1), np.count_nonzero(denominator, axis=1)
    mean = divide(numerator.sum(axis=1), total)
    factor = divide(np.sqrt(divide(used, used - 1)), total)
    return mean, (numerator - mean[:, None] * denominator) * factor[:, None]


@np.errstate(over="ignore", invalid="ignore")
def errors(forecast: Band, actual: Array) -> Errors | None:
    """Over the periods that have an actual. `mse` is the paper's: the squared error plus the forecast's variance."""
    seen = np.isfinite(actual)
    if not seen.any():
        return None
    error = (forecast.estimate - actual)[seen]
    return Errors(
        bias=np.abs(error).mean(),
        mse=(error**2 + forecast.std_error[seen] ** 2).mean(),
        rmse=np.sqrt((error**2).mean()),
        coverage=((forecast.lower <= actual) & (actual <= forecast.upper))[seen].mean(),
    )


def lifts_of_units(experiment: str, periods: Array, control: ColumnSummary, treated: ColumnSummary) -> Lifts:
    """In the periods in which the control's mean stands clear of zero."""
    (base, base_scores), (mean, scores) = outcome_and_scores(control, False), outcome_and_scores(treated, False)
    scores = divide(np.hstack([scores, divide(mean, base)[:, None] * base_scores]), np.abs(base)[:, None])
    covariance = scores @ scores.T
    std = np.sqrt(np.diag(covariance))
    lifts = Lifts(experiment, periods, divide(mean - base, np.abs(base)), std, divide(covariance, np.outer(std, std)))
    return lifts.only(np.flatnonzero((std > 0) & (base**2 > CLEAR_OF_ZERO**2 * (base_scores**2).sum(axis=1))))
