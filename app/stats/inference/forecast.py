"""What a fit gives. A figure that does not exist is NaN."""

from dataclasses import dataclass, fields
from typing import Literal, Self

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

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(*np.full((len(fields(cls)), count), np.nan))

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


# What a decision or a verdict is about: the horizon's own period, or the discounted sum of all the periods.
Basis = Literal["horizon", "total"]


@dataclass(frozen=True)
class Forecast:
    periods: Band  # The effect in periods 1 to T.
    totals: Band  # Their plain sum, and their discounted sum.
    control_mean: Array
    lift: Interval  # Each period's effect as a share of the control's mean.
    total_lifts: Interval
    lift_on: dict[Basis, Distribution]  # It means nothing where the lift has no figure.

    def effect_on(self, basis: Basis) -> Band:
        return self.final if basis == "horizon" else self.totals[1]

    @property
    def total(self) -> Band:
        return self.totals[0]

    @property
    def final(self) -> Band:
        return self.periods[-1]

    @np.errstate(over="ignore", invalid="ignore")  # A forecast that ran away has no crossing.
    def crossing(self, observed: int) -> int | None:
        """The period in which the effect changes sign for good, if it clearly had the other sign before.

        Bills and weekdays make single periods uneven, so this is where the running total turns.
        """
        effects = np.nan_to_num(self.periods.estimate)
        final_sign = np.sign(effects[observed:][-1 - len(effects) // 4 :].sum())
        nearest_end = self.periods.upper if final_sign > 0 else self.periods.lower
        turn = int(np.argmin(final_sign * effects.cumsum())) + 2
        return turn if (final_sign * nearest_end[: min(observed, turn)] < 0).any() and turn <= len(effects) else None
