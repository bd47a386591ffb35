"""Detects a first or last period that is cut short, and a period 0 that is already under treatment."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from app.stats.arrays import Array, divide

BUCKETS = 64
SHORT = 2 / 3  # of the usual level. Milder dips are too often real.
SURELY_BELOW = 0.85
FALSE_ALARMS = 0.0005


def edge_periods(periods: range) -> list[int]:
    wanted = {*periods[:2], *periods[-2:], -1, 0}
    return sorted(period for period in wanted if period in periods)


def sum_buckets(rows: list[Array], cell: Array, sizes: Array) -> Array:
    """Return counts and sums, by row and cell. `cell` is each unit's arm and bucket, and `sizes` counts it."""
    sums = np.empty((2, len(rows), len(sizes)))
    for index, row in enumerate(rows):
        sums[:, index] = sizes, np.bincount(cell, row, len(sizes))
        if np.isnan(sums[1, index]).any():
            known = ~np.isnan(row)
            sums[:, index] = [np.bincount(cell, weights, len(sizes)) for weights in (known, np.where(known, row, 0))]
    return sums


@dataclass(frozen=True)
class Estimate:
    value: float
    variance: float
    units: float
    buckets: int


@dataclass(frozen=True)
class Edges:
    """One metric in one arm, or in several. Buckets hold whole clusters, so their spread gives honest errors."""

    periods: list[int]
    sums: Array  # counts and sums, by period and bucket

    def contrast(self, weights: dict[int, float]) -> Estimate | None:
        """Return a weighted sum of some periods' means."""
        counts, sums = self.sums[:, [self.periods.index(period) for period in weights]]
        units, buckets = counts.sum(axis=1), int((counts > 0).sum(axis=1).min())
        if buckets < 5:
            return None
        means, factors = sums.sum(axis=1) / units, np.array(list(weights.values()))
        residuals = factors / units @ (sums - means[:, None] * counts)
        return Estimate(factors @ means, residuals @ residuals * buckets / (buckets - 1), units.min(), buckets)


def short_share(means: Array, periods: range, arms: list[Edges], daily: bool) -> float | None:
    """Return what share of the usual the last of `periods` has, if it seems cut short. They may run backwards.

    `means` are by period, and NaN where there is no value.
    """
    if len(means) < (3 if periods.step > 0 else 4) or not (means[-5:-1] > 0).all() or not means[-1] >= 0:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.diff(np.log(means))
    earlier, dip = steps[:-1], steps[-1]
    # The other end may be cut short too.
    inner = earlier[1:] if len(earlier) > 1 and earlier[0] > 0 else earlier
    recent = inner[-3:]
    trend = min(recent[-1], recent.mean(), 0)  # churn goes on
    share = float(np.exp(dip - trend))
    if share > SHORT or dip > -3 * abs(recent[-1]) or dip - trend > -2 * np.ptp(recent):
        return None
    if (inner > min(-dip, 1) / 2).any():
        return None  # it has come back from such a dip before: a weekend, or a season
    if daily and not (len(means) > 7 and means[-1] < SHORT * means[-8]):
        return None
    weights = {periods[-1]: 1, periods[-2]: -SURELY_BELOW * np.exp(trend)}
    if any((own := arm.contrast(weights)) and own.value > 0 for arm in arms):
        return None
    pooled = Edges(arms[0].periods, np.sum([arm.sums for arm in arms], axis=0)).contrast(weights)
    return share if pooled and _tail(pooled.value, pooled.variance, pooled.buckets - 1) < FALSE_ALARMS else None


def differ_in_period_zero(control: Edges, treated: Edges, tests: int, needs_earlier: bool) -> bool:
    """Tell whether the arms differ plainly in period 0, and did not differ so before it."""
    level = FALSE_ALARMS / tests
    if _difference(control, treated, {0: 1}) >= level:
        return False
    if -1 in control.periods and control.contrast({-1: 1}):
        return _difference(control, treated, {0: 1, -1: -1}) < 0.01
    return not needs_earlier


def _difference(control: Edges, treated: Edges, weights: dict[int, float]) -> float:
    """Return the two-sided p-value."""
    one, other = control.contrast(weights), treated.contrast(weights)
    if one is None or other is None:
        return 1
    # A small arm that happens to lack the rare large values understates its own variance.
    per_unit = (one.variance * one.units**2 + other.variance * other.units**2) / (one.units + other.units)
    variance = max(one.variance + other.variance, per_unit * (1 / one.units + 1 / other.units))
    rounding = (1e-9 * (abs(one.value) + abs(other.value))) ** 2
    return 2 * _tail(-abs(other.value - one.value), variance + rounding, min(one.buckets, other.buckets) - 1)


def _tail(value: float, variance: float, freedom: int) -> float:
    return float(stdtr(freedom, divide(np.array(value), np.sqrt(variance), otherwise=0)))
