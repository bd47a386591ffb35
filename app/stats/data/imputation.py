"""Means over units that lack some values.

Period by period, each column with blanks is regressed on earlier ones among the units that have it, and its blanks
become the predictions x̂. The mean of x̂ is right if going missing depends only on what was seen before.

Predictions vary less than values do, and their slopes are estimates. So what is summed for a unit is its influence on
that mean: x̂ + d, where d_j = (ω − 1)·e_j + Σ_k b_jk·κ_jk·d_k. Here e_j is its residual (0 where blank), ω the number of
units that it stands in for, b the slopes, and κ_jk how far a blank in k goes with a blank in j (1 for drop-outs). The
d add up to zero, and give the sums their true scatter, so that any resampling of them holds.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.data.buckets import Buckets, Gaps, sorted_by_key
from app.stats.data.moments import solve

MOST_INPUTS = 60
UNITS_PER_INPUT = 10
CHUNK_UNITS = 2048  # stays in cache


@dataclass(frozen=True)
class Timeline:
    """A value for each column."""

    period: Array  # −inf for what is fixed, and +inf for what must predict nothing
    is_outcome: Array
    has_blanks: Array


@dataclass(frozen=True)
class _Regression:
    targets: Array  # columns of one period that are blank together
    inputs: Array
    slopes: Array  # a row for each target, then one that gives ω − 1
    intercepts: Array

    def fill(self, values: Array, known: Array) -> Array:
        """Put the predictions in the targets' blanks, and return (ω − 1)·e."""
        predicted = self.slopes @ values[self.inputs] + self.intercepts[:, None]
        predicted, excess = predicted[:-1], predicted[-1]
        values[self.targets] = filled = np.where(known[self.targets], values[self.targets], predicted)
        return np.asarray((filled - predicted) * excess)


@dataclass(frozen=True)
class Imputer:
    """Of one arm."""

    centre: Array
    regressions: list[_Regression]
    carry: Array  # from the (ω − 1)·e of every column to its d

    @classmethod
    def learn(cls, values: Array, weights: Array, timeline: Timeline) -> "Imputer":
        """From a sample of the arm (columns × units), with the number of units that each stands for."""
        known, weights = ~np.isnan(values), weights / weights.sum()
        # Measured from one of the values, a constant's centre is that constant exactly.
        first = np.nan_to_num(values[np.arange(len(values)), known.argmax(axis=1)])[:, None]
        centre = first[:, 0] + np.where(known, values - first, 0).sum(axis=1) / known.sum(axis=1).clip(1)
        values = np.where(known, values - centre[:, None], 0)
        done, carry, regressions = ~timeline.has_blanks, np.eye(len(values)), []
        for targets in _blank_together(known, timeline):
            has = known[targets[0]]
            inputs = _inputs(timeline, targets, done & (np.ptp(values[:, has], axis=1) > 0 if has.any() else False))
            inputs = inputs[: min(MOST_INPUTS, (has.sum() + UNITS_PER_INPUT // 2) // UNITS_PER_INPUT)]
            regression, stands_for = _regress(values, weights, has, targets, inputs)
            regression.fill(values, known)
            blank = ~known[inputs] * weights
            kappa = blank @ (1 - stands_for) / blank.sum(axis=1).clip(1e-300)
            kappa[~blank.any(axis=1)] = 1
            carry[targets] += (regression.slopes[:-1] * kappa.clip(0, 1)) @ (carry[inputs] * timeline.has_blanks)
            done[targets] = True
            regressions.append(regression)
        return cls(centre, regressions, carry)

    def filled(self, values: Array) -> Array:
        return self._complete(values)[0] + self.centre[:, None]

    def influences(self, values: Array) -> Array:
        """Each unit's x̂ + d, about the centre."""
        filled, corrections, _ = self._complete(values)
        return np.asarray(filled + self.carry @ corrections)

    def buckets(self, values: Array, keys: Array, anchor: Array) -> Buckets:
        """Sums over all the units; cross-products over those that have the `anchor` columns."""
        values, keys, starts = sorted_by_key(values, keys)
        reached = ~np.isnan(values[anchor]).any(axis=0)
        filled, corrections, seen = self._complete(values)
        sums = (np.add.reduceat(filled, starts, axis=1) + self.carry @ np.add.reduceat(corrections, starts, axis=1)).T
        count = np.diff(np.r_[starts, len(keys)]).astype(float)
        width = len(values)
        gaps, products = Gaps(0 * count, 0 * sums, seen), np.zeros((len(starts), width * (width + 1) // 2))
        if reached.any():
            part = Buckets.of(filled.compress(reached, axis=1), keys[reached], centre=np.zeros(width))
            own = np.searchsorted(keys[starts], part.keys)
            gaps.count[own], gaps.sums[own], products[own] = part.count, part.sums, part.products
        return Buckets(keys[starts], count, self.centre, sums, products, gaps)

    def _complete(self, values: Array) -> tuple[Array, Array, Array]:
        """The filled values about the centre, each one's (ω − 1)·e, and how many units have each column."""
        filled, corrections, seen = np.empty(values.shape), np.zeros(values.shape), np.zeros(len(values), int)
        for start in range(0, values.shape[1], CHUNK_UNITS):
            units = slice(start, start + CHUNK_UNITS)
            chunk = values[:, units] - self.centre[:, None]
            known = chunk == chunk  # not NaN
            for regression in self.regressions:
                corrections[regression.targets, units] = regression.fill(chunk, known)
            filled[:, units] = chunk
            seen += np.count_nonzero(known, axis=1)
        return filled, corrections, seen


def _blank_together(known: Array, timeline: Timeline) -> list[Array]:
    """The columns with blanks, by period and then the fullest first."""
    groups: dict[tuple[float, int, bytes], list[int]] = {}
    for column in np.flatnonzero(timeline.has_blanks):
        key = timeline.period[column], -int(known[column].sum()), np.packbits(known[column]).tobytes()
        groups.setdefault(key, []).append(int(column))
    return [np.array(groups[key]) for key in sorted(groups)]


def _inputs(timeline: Timeline, targets: Array, usable: Array) -> Array:
    """The columns that may predict the targets, the most telling first."""
    lag = timeline.period[targets[0]] - timeline.period
    kinds = [timeline.is_outcome & (lag == 1), lag <= 1, timeline.is_outcome, np.isinf(lag)]
    order = np.lexsort((lag, np.select(kinds, range(len(kinds)), len(kinds))))
    return np.asarray(order[(usable & (lag >= 0))[order]])


def _regress(values: Array, weights: Array, has: Array, targets: Array, inputs: Array) -> tuple[_Regression, Array]:
    """The regression, and ω for each unit (0 where blank): weights that give those who have it everyone's means."""
    if not has.any():
        nothing = np.zeros((len(targets) + 1, 1))
        return _Regression(targets, inputs, nothing[:, :0], nothing[:, 0]), np.zeros(len(has))
    share, everyone = weights[has].sum(), values[inputs]
    own = weights[has] / share
    x, y = everyone[:, has], values[targets][:, has]
    x_mean, y_mean = x @ own, y @ own
    x -= x_mean[:, None]
    right = np.c_[(x * own) @ (y - y_mean[:, None]).T, (everyone @ weights - x_mean) / share]
    slopes = solve(((x * own) @ x.T)[None], right[None])[0].T if len(inputs) else right.T
    intercepts = np.r_[y_mean, 1 / share] - slopes @ x_mean
    stands_for = has * (slopes[-1] @ everyone + intercepts[-1])
    # Residuals are smaller than errors, by the slopes that were fitted.
    inflation = np.sqrt(has.sum() / max(has.sum() - len(inputs) - 1, 1)) if share < 1 - 1e-12 else 1
    slopes[-1] *= inflation
    intercepts[-1] = intercepts[-1] * inflation - 1
    return _Regression(targets, inputs, slopes, intercepts), stands_for
