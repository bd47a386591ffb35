"""The effects that the data show with no model, and how close a forecast came to them."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.data.profiles import ColumnSummary, outcome_and_scores
from app.stats.inference.forecast import Band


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
