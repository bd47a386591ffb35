"""What a fit gives. A figure that does not exist is NaN."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.arrays import Array
from app.stats.inference.distribution import Distribution


@dataclass(frozen=True)
class Interval:
    """Each field has a value for each period, or is a single value."""

    estimate: Array
    lower: Array
    upper: Array

    def __getitem__(self, periods: int | slice) -> Self:
        return type(self)(**{name: values[periods] for name, values in vars(self).items()})

    def followed_by(self, later: Self) -> Self:
        return type(self)(**{name: np.r_[values, getattr(later, name)] for name, values in vars(self).items()})

    @property
    def exists(self) -> Array:
        return np.asarray(np.isfinite(self.estimate) & np.isfinite(self.lower) & np.isfinite(self.upper))


@dataclass(frozen=True)
class Band(Interval):
    std_error: Array
    p_value: Array
    chance_positive: Array

    @classmethod
    def tested(cls, estimate: Array, lower: Array, upper: Array, std_error: Array, p_value: Array) -> "Band":
        """With no prior, the chance of the other sign is half the p-value."""
        return cls(estimate, lower, upper, std_error, p_value, np.where(estimate > 0, 1 - p_value / 2, p_value / 2))

    @classmethod
    def of(cls, effect: Distribution, level: float) -> "Band":
        below = effect.below(0)
        return cls(effect.mean, *effect.interval(level), effect.std, 2 * np.minimum(below, 1 - below), 1 - below)

    def no_surer_than(self, other: "Band") -> "Band":
        lower, upper = np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper)
        std_error, p_value = np.maximum(self.std_error, other.std_error), np.fmax(self.p_value, other.p_value)
        return Band.tested(self.estimate, lower, upper, std_error, p_value)


@dataclass(frozen=True)
class Forecast:
    periods: Band  # the effect in periods 1 to T
    total: Band  # their sum
    control_mean: Array
    lift: Interval  # each period's effect as a share of the control's mean
    final_lift: Distribution  # In period T. It means nothing where `lift` has no figure.

    @property
    def final(self) -> Band:
        return self.periods[-1]

    def crossing(self, observed: int) -> int | None:
        """The period from which the effect keeps the sign that it ends with, if it clearly had the other before."""
        final_sign = np.sign(self.final.estimate)
        nearest_end = self.periods.upper if final_sign > 0 else self.periods.lower
        if not (final_sign * nearest_end[:observed] < 0).any():
            return None
        return int(np.flatnonzero(final_sign * self.periods.estimate < 0)[-1]) + 2
