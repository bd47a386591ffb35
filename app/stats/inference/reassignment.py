"""Inference by dealing the buckets to the arms anew: the paper's Algorithms 1 and 2."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.inference.intervals import Band
from app.stats.inference.resampling import streams
from app.stats.sample import Arm, Group, Pair, Sample

# Statistics this close count as equally extreme, whatever rounding did to them.
TIE = 1e-7


@dataclass(frozen=True)
class Reassignment:
    """Shuffles the arm labels among the buckets of each stratum."""

    pair: Pair
    seed: int
    model_strata: int = 1  # the low digits of a bucket's stratum, which the randomisation did not use

    @cached_property
    def _pooled(self) -> Group:
        return self.pair.control.joined(self.pair.treated)

    def draw(self, replicates: range) -> Sample:
        strata = self._pooled.buckets.strata // self.model_strata
        order = np.argsort(strata, kind="stable")
        labels = (np.arange(len(strata)) >= len(self.pair.control.buckets))[order]
        treated = np.empty((len(replicates), len(strata)))
        for row, rng in zip(treated, streams(self.seed, 1, replicates), strict=True):
            row[np.argsort(strata + rng.random(len(strata)))] = labels
        past = self.pair.history
        history = Arm(past, np.ones((len(replicates), len(past.buckets)))) if past else None
        return Sample(Arm(self._pooled, 1 - treated), Arm(self._pooled, treated), history)


def without_effect(pair: Pair, design: Design, effect: float) -> Pair:
    """The data as they would be had the treatment not added `effect` to the outcome in each period."""
    treated = design.columns[1 - design.first :]
    step = np.zeros_like(pair.treated.buckets.centre)
    step[treated[:, 0]] = -effect * (pair.treated.buckets.mean[treated[:, 1]] if design.ratio else 1)
    return replace(pair, treated=pair.treated.shifted(step))


def at_unit_scale(pair: Pair) -> Pair:
    """Shrink the arms' difference to the part it would play were units, not buckets, reassigned.

    All the units of a bucket share their arm's effect, which would make the reassigned estimates
    spread √(units per bucket) times more from that cause. Noise is not affected.
    """
    control, treated = pair.control.buckets, pair.treated.buckets
    kept = np.sqrt((len(control) + len(treated)) / (control.units + treated.units))
    return replace(pair, treated=pair.treated.shifted((kept - 1) * (treated.mean - control.mean)))


def trial_effects(band: Band) -> Array:
    """The constant effects at which to refit: zero, and a few that span the plausible ones."""
    ends = np.concatenate([band.lower[:-1], band.upper[:-1]])
    low, high = np.percentile(ends[np.isfinite(ends)], [0, 100]) if np.isfinite(ends).any() else (0, 0)
    return np.unique([0, *np.linspace(low, high, 3 if high > low else 0), *([] if high > low else [1])])


@np.errstate(invalid="ignore", over="ignore")
def permutation_band(band: Band, trials: Array, reassigned: Array, level: float) -> Band:
    """The test of no effect, and the constant effects that the same test would not reject.

    `reassigned` holds (trial effects, replicates, periods and total). Between trials a replicate is
    interpolated, which is exact for observed periods.
    """
    periods = np.r_[np.ones(len(band.estimate) - 1), len(band.estimate) - 1]
    each = np.arange(len(periods))

    def p_value(effect: Array) -> Array:
        per_period = effect / periods
        left = (np.searchsorted(trials, per_period, side="right") - 1).clip(0, len(trials) - 2)
        along = ((per_period - trials[left]) / (trials[left + 1] - trials[left]))[:, None]
        reference = reassigned[left, :, each] * (1 - along) + reassigned[left + 1, :, each] * along
        less_extreme = np.abs(reference) < np.abs(band.estimate - effect)[:, None] * (1 - TIE)
        share: Array = (1 + (~less_extreme).sum(axis=1)) / (1 + reference.shape[1])
        return share

    def reach(direction: int) -> Array:
        def accepted(distance: Array) -> Array:
            return p_value(band.estimate + direction * distance) > 1 - level + 1e-12

        inside, outside = np.zeros(len(periods)), band.std_error.copy()
        for _ in range(12):
            outside = np.where(accepted(outside), 2 * outside, outside)
        bounded = ~accepted(outside) | (outside == 0)
        for _ in range(30):
            middle = (inside + outside) / 2
            holds = accepted(middle)
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return np.where(bounded, outside, np.nan)

    p_values = np.where(np.isfinite(band.estimate), p_value(np.zeros(len(periods))), np.nan)
    return replace(band, lower=band.estimate - reach(-1), upper=band.estimate + reach(1), p_value=p_values)
