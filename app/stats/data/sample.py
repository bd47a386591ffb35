"""What a model is fitted to: two arms, under a batch of bucket weights."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.buckets import Buckets
from app.stats.data.linearised import Linearised, is_worth_linearising
from app.stats.data.moments import LinearMap, Moments
from app.stats.data.strata import Strata

FEW_OF_THE_COLUMNS = 8  # a regression on under one in so many takes its own moments


@dataclass(frozen=True)
class Units:
    """Units themselves, for the models that moments cannot serve."""

    values: Array  # (units, columns)
    bucket: Array  # each unit's position among its group's buckets
    columns: Array | None = None  # which of the design's columns `values` holds, if not all
    cells: Array = field(default_factory=lambda: np.zeros((0, 0), np.intp))  # (units, periods), once binned


@dataclass(frozen=True)
class Group:
    """One arm's data, or two arms' data pooled for reassignment."""

    buckets: Buckets
    units: Units | None = None

    def select(self, columns: Array) -> "Group":
        units = self.units and replace(self.units, values=self.units.values[:, columns])
        return Group(self.buckets.select(columns), units)

    def only(self, kept: Array) -> "Group":
        """Some of the buckets, with their units."""
        if kept.all():
            return self
        units = self.units
        if units:
            rows = kept[units.bucket]
            cells = units.cells[rows] if units.cells.size else units.cells
            units = Units(units.values[rows], (np.cumsum(kept) - 1)[units.bucket[rows]], units.columns, cells)
        return Group(self.buckets.only(kept), units)

    def shifted(self, step: Array) -> "Group":
        units = self.units
        if units:
            units = replace(units, values=units.values + (step if units.columns is None else step[units.columns]))
        return Group(self.buckets.shifted(step), units)

    def joined(self, other: "Group") -> "Group":
        units = None
        if self.units and other.units:
            units = Units(
                np.concatenate([self.units.values, other.units.values]),
                np.concatenate([self.units.bucket, other.units.bucket + len(self.buckets)]),
                self.units.columns,
                np.concatenate([self.units.cells, other.units.cells]),
            )
        return Group(Buckets.stack([self.buckets, other.buckets]), units)

    def whole(self, strata: Strata | None = None) -> "Arm":
        return self.weighted(np.ones((1, len(self.buckets))), strata)

    def weighted(self, weights: Array, strata: Strata | None) -> "Arm":
        return Arm(self, strata.weigh(self.buckets, weights) if strata else weights)


@dataclass(frozen=True)
class Arm:
    group: Group
    weights: Array  # (replicates, buckets)
    whole: "Arm | None" = None  # of which these are bootstrap replicates

    @cached_property
    def moments(self) -> Moments:
        return self.group.buckets.moments(self.weights)

    @cached_property
    def mean(self) -> Array:
        return self.group.buckets.means(self.weights)

    def regress(self, targets: Array, on: Array) -> LinearMap:
        buckets, used = self.group.buckets, np.r_[on, targets]
        if self.whole and is_worth_linearising(len(on), buckets):
            slopes = self.whole.linearised(targets, on).under(self.weights)
            return LinearMap(self.mean[:, on], slopes, self.mean[:, targets])
        if FEW_OF_THE_COLUMNS * len(used) > len(buckets.centre):
            return self.moments.regress(targets, on)
        inputs, outputs = np.split(np.arange(len(used)), [len(on)])
        return buckets.select(used).moments(self.weights).regress(outputs, inputs)

    def linearised(self, targets: Array, on: Array) -> Linearised:
        key = targets.tobytes(), on.tobytes()
        if key not in self._linearised:
            self._linearised[key] = Linearised.of(self.group.buckets, self.moments, targets, on)
        return self._linearised[key]

    @cached_property
    def _linearised(self) -> dict[tuple[bytes, bytes], Linearised]:
        return {}

    @property
    def count(self) -> Array:
        return np.asarray(self.weights @ self.group.buckets.count)

    @property
    def unit_variance(self) -> Array:
        """Of the arm's mean, were its units independent and of variance 1."""
        return divide(self.weights**2 @ self.group.buckets.count, self.count**2)

    @property
    def reached_mean(self) -> Array:
        """Of the units that reached the last period, which are those that `units` is drawn from."""
        buckets = self.group.buckets
        count = (self.weights @ buckets.reached.count)[:, None]
        return np.asarray(buckets.centre + divide(self.weights @ buckets.reached.sums, count))

    @property
    def units(self) -> Units:
        assert self.group.units, "the model did not ask for units"
        return self.group.units

    def only(self, buckets: Array) -> "Arm":
        return Arm(self.group, self.weights * buckets)


@dataclass(frozen=True)
class Sample:
    control: Arm
    treated: Arm
    history: Arm | None = None

    @property
    def arms(self) -> tuple[Arm, Arm]:
        return self.control, self.treated

    @property
    def pooled(self) -> Moments:
        return self.control.moments.pooled_with(self.treated.moments)


@dataclass(frozen=True)
class Pair:
    """The data of one comparison."""

    control: Group
    treated: Group
    history: Group | None = None  # untreated units from another dataset
    strata: Strata | None = None
    clusters: tuple[int, int] | None = None  # how many each arm has, where they were what was randomised

    @property
    def buckets(self) -> tuple[Buckets, Buckets]:
        return self.control.buckets, self.treated.buckets

    def whole(self) -> Sample:
        history = self.history.whole() if self.history else None
        return Sample(self.control.whole(self.strata), self.treated.whole(self.strata), history)
