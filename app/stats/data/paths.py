"""The outcome's mean in each arm, period by period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array


@dataclass(frozen=True)
class Paths:
    """Periods run along the last axis. A leading axis, if there is one, is of replicates."""

    control: Array
    treated: Array

    @classmethod
    def join(cls, parts: Sequence["Paths"], axis: int) -> "Paths":
        return cls(
            np.concatenate([part.control for part in parts], axis),
            np.concatenate([part.treated for part in parts], axis),
        )

    @property
    def effects(self) -> Array:
        return np.asarray(self.treated - self.control)

    def during(self, periods: slice) -> "Paths":
        return Paths(self.control[..., periods], self.treated[..., periods])

    def __sub__(self, other: "Paths") -> "Paths":
        return Paths(self.control - other.control, self.treated - other.treated)

    def first_row(self) -> "Paths":
        return Paths(self.control[0], self.treated[0])


@dataclass(frozen=True)
class Resampled:
    """Paths of the whole sample, and how far each bootstrap replicate strays from the replicates' mean."""

    whole: Paths  # (periods,)
    deviations: Paths  # (replicates, periods)

    def during(self, periods: slice) -> "Resampled":
        return Resampled(self.whole.during(periods), self.deviations.during(periods))

    def summed(self, weights: Array) -> "Resampled":
        """One sum over the periods for each row of weights."""
        return Resampled(
            *(Paths(each.control @ weights.T, each.treated @ weights.T) for each in (self.whole, self.deviations))
        )

    def widened(self, factor: Array) -> "Resampled":
        return Resampled(self.whole, Paths(factor * self.deviations.control, factor * self.deviations.treated))
