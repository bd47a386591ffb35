"""Intervals from the scatter of replicates."""

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from app.stats.arrays import Array, divide
from app.stats.data.paths import Resampled
from app.stats.inference.distribution import SCORES, Distribution
from app.stats.inference.forecast import Band, Forecast, Interval

UNBOUNDED = 1e6  # This lift stands for the end of an interval that has none.


def student_band(estimate: Array, std_error: Array, level: float, freedom: Array) -> Band:
    margin = stdtrit(freedom, (1 + level) / 2) * std_error
    p_value = 2 * stdtr(freedom, -np.abs(divide(estimate, std_error)))
    return Band.tested(estimate, estimate - margin, estimate + margin, std_error, p_value)


def relative_lift(paths: Resampled, critical: Array) -> Interval:
    """Fieller's interval for effect / |control|: NaN where the control cannot be told from zero."""
    size = np.abs(paths.whole.control)
    control_noise = divide(paths.deviations.control, paths.whole.control)
    effect_noise = divide(paths.deviations.effects, size)
    factor = critical**2 / (len(control_noise) - 1)
    lift = divide(paths.whole.effects, size)
    # The roots in r of (lift − r)² = critical² · Var(effect_noise − r · control_noise).
    a = 1 - factor * (control_noise**2).sum(axis=0)
    b = lift - factor * (effect_noise * control_noise).sum(axis=0)
    c = lift**2 - factor * (effect_noise**2).sum(axis=0)
    root = np.sqrt((b**2 - a * c).clip(0))
    return Interval(*(np.where(a > 0, each, np.nan) for each in (lift, divide(b - root, a), divide(b + root, a))))


def _last_lift(paths: Resampled, freedom: Array) -> Distribution:
    """The distribution whose quantiles are the ends of Fieller's intervals, at every level."""
    final = paths.during(slice(-1, None))
    lifts = relative_lift(final, -stdtrit(freedom, ndtr(-np.abs(SCORES))))
    quantiles = np.where(
        SCORES < 0, np.nan_to_num(lifts.lower, nan=-UNBOUNDED), np.nan_to_num(lifts.upper, nan=UNBOUNDED)
    )
    std = divide(final.deviations.effects.std(), np.abs(final.whole.control[0]))
    return Distribution(lifts.estimate[len(SCORES) // 2], std, quantiles)


@np.errstate(over="ignore", invalid="ignore")
def bootstrap_forecast(paths: Resampled, freedom: Array, level: float, total_weights: Array) -> Forecast:
    """Each estimate ± Student's t times its replicates' standard deviation. `freedom` is by period."""
    totals, of_totals = paths.summed(total_weights[:, : len(freedom)]), freedom.min()

    def band(own: Resampled, freedom: Array) -> Band:
        return student_band(own.whole.effects, own.deviations.effects.std(axis=0, ddof=1), level, freedom)

    return Forecast(
        periods=band(paths, freedom),
        totals=band(totals, of_totals),
        control_mean=paths.whole.control,
        lift=relative_lift(paths, stdtrit(freedom, (1 + level) / 2)),
        total_lifts=relative_lift(totals, stdtrit(of_totals, (1 + level) / 2)),
        lift_on={"horizon": _last_lift(paths, freedom[-1]), "total": _last_lift(totals, of_totals)},
    )
