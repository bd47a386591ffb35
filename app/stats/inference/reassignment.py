"""Inference by dealing the buckets to the arms anew: the paper's Algorithms 1 and 2."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.forecast import Band
from app.stats.inference.intervals import degrees_of_freedom, student_band
from app.stats.sample import Pair

# Statistics this close count as equally extreme, whatever rounding did to them.
TIE = 1e-7

# The effects (replicates, periods) that a model finds in reassignments of some data, given a label for them.
Reassign = Callable[[Pair, str], Array]


@np.errstate(over="ignore", invalid="ignore")
def rerandomization(periods: Band, total: Band, pair: Pair, reassign: Reassign, level: float) -> tuple[Band, Band]:
    """Each estimate ± Student's t times the standard deviation of its reassignments."""
    effects, freedom = reassign(_at_unit_scale(pair), "rerandomization"), degrees_of_freedom(pair)
    return (
        student_band(periods.estimate, effects.std(axis=0, ddof=1), level, freedom),
        student_band(total.estimate, effects.sum(axis=1).std(ddof=1), level, freedom),
    )


@np.errstate(over="ignore", invalid="ignore")
def permutation(
    periods: Band, total: Band, pair: Pair, design: Design, reassign: Reassign, level: float
) -> tuple[Band, Band]:
    """The test of no effect, and the constant effects that the same test would not reject.

    p = (1 + the reassignments at least as far from zero as the estimate) ÷ (1 + the reassignments).
    """
    trials = _trial_effects(periods)
    # The test of no effect takes the data as they are, and so is exact.
    data = (_at_unit_scale(_without_effect(pair, design, effect)) if effect else pair for effect in trials)
    effects = np.array([reassign(each, f"permutation {number}") for number, each in enumerate(data)])
    as_one_period = Band(**{name: np.atleast_1d(value) for name, value in vars(total).items()})
    return (
        _invert(periods, trials, effects, level),
        _invert(as_one_period, trials * effects.shape[2], effects.sum(axis=2, keepdims=True), level)[0],
    )


def _without_effect(pair: Pair, design: Design, effect: float) -> Pair:
    """The data as they would be had the treatment not added `effect` to the outcome in each period."""
    buckets = pair.treated.buckets
    step = np.zeros_like(buckets.centre)
    step[design.outcome_columns] = -effect * (buckets.mean[design.denominator_columns] if design.ratio else 1)
    return replace(pair, treated=pair.treated.shifted(step))


def _at_unit_scale(pair: Pair) -> Pair:
    """Shrink the arms' difference to the part it would play were units, not buckets, reassigned.

    All the units of a bucket share their arm's effect, which would make the reassigned estimates
    scatter √(units per bucket) times more from that cause. Noise is not affected.
    """
    control, treated = pair.buckets
    kept = np.sqrt((len(control) + len(treated)) / (control.units + treated.units))
    return replace(pair, treated=pair.treated.shifted((kept - 1) * (treated.mean - control.mean)))


def _trial_effects(periods: Band) -> Array:
    """The constant effects at which to refit: zero, and a few that span the plausible ones."""
    ends = np.concatenate([periods.lower, periods.upper])
    ends = ends[np.isfinite(ends)]
    if not len(ends) or ends.min() == ends.max():
        return np.array([0.0, 1.0])
    return np.unique([0, *np.linspace(ends.min(), ends.max(), 3)])


def _invert(band: Band, trials: Array, reassigned: Array, level: float) -> Band:
    """`reassigned` holds (trial effects, replicates, periods).

    Between trials a replicate is interpolated, which is exact for observed periods.
    """
    periods = np.arange(len(band.estimate))

    def p_value(effect: Array) -> Array:
        left = (np.searchsorted(trials, effect, side="right") - 1).clip(0, len(trials) - 2)
        along = ((effect - trials[left]) / (trials[left + 1] - trials[left]))[:, None]
        reference = reassigned[left, :, periods] * (1 - along) + reassigned[left + 1, :, periods] * along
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
