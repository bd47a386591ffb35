"""Inference by dealing the buckets to the arms anew: the paper's Algorithms 1 and 2."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize.elementwise import find_root

from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.sample import Pair
from app.stats.inference.forecast import Band
from app.stats.inference.intervals import student_band
from app.stats.inference.resampling import Reassignment

# Statistics this close count as equally extreme, whatever rounding did to them.
TIE = 1e-7
FEW_BUCKETS = 20

# The effects (replicates, periods) that a model finds in reassignments of some data, given a label for them.
Reassign = Callable[[Pair, str], Array]


@dataclass(frozen=True)
class Reassigned:
    periods: Band
    totals: Band
    variance: Array  # of the reassigned effects, by period


@np.errstate(over="ignore", invalid="ignore")
def rerandomization(
    periods: Band, totals: Band, pair: Pair, design: Design, reassign: Reassign, level: float, freedom: Array
) -> Reassigned:
    """Each estimate ± Student's t times the standard deviation of its reassignments."""
    units = sum(arm.units for arm in pair.buckets)
    effects = reassign(_as_among(units, pair), "rerandomization") * _size_correction(pair)
    if pair.clusters and (draws := sum(pair.clusters)) < units:
        effects *= np.sqrt((draws - 1) / (draws - 2))  # taking out the arms' difference used one of the draws
    return Reassigned(
        student_band(periods.estimate, effects.std(axis=0, ddof=1), level, freedom),
        student_band(
            totals.estimate,
            (effects @ design.total_weights[:, : len(freedom)].T).std(axis=0, ddof=1),
            level,
            freedom.min(),
        ),
        effects.var(axis=0),
    )


@np.errstate(over="ignore", invalid="ignore")
def permutation(
    periods: Band, totals: Band, pair: Pair, design: Design, reassign: Reassign, level: float
) -> Reassigned:
    """The test of no effect, and the constant effects that the same test would not reject.

    p = (1 + the reassignments at least as far from zero as the estimate) ÷ (1 + the reassignments).
    """
    trials, randomised = _trial_effects(periods), sum(pair.clusters or (arm.units for arm in pair.buckets))
    # The test of no effect takes the data as they are, and so is exact.
    data = (_as_among(randomised, _without_effect(pair, design, effect)) if effect else pair for effect in trials)
    effects = np.array([reassign(each, f"permutation {number}") for number, each in enumerate(data)])
    effects *= _size_correction(pair)
    plain, discounted = (
        _invert(totals[row : row + 1], trials * weights.sum(), effects @ weights[:, None], level)
        for row, weights in enumerate(design.total_weights[:, : effects.shape[2]])
    )
    return Reassigned(
        _invert(periods, trials, effects, level),
        plain.followed_by(discounted),
        effects.var(axis=1).min(axis=0),
    )


def _size_correction(pair: Pair) -> float:
    """An arm of a few buckets is dealt more or fewer units than it has, which would change its noise."""
    draws = pair.clusters or [arm.units for arm in pair.buckets]
    if sum(map(len, pair.buckets)) == sum(draws) or min(map(len, pair.buckets)) >= FEW_BUCKETS:
        return 1
    own, dealt = (
        sum(arm.unit_variance.mean() for arm in sample.arms)
        for sample in (pair.whole(), Reassignment(pair, 0).draw(range(200)))
    )
    return float(np.sqrt(own / dealt))


def _without_effect(pair: Pair, design: Design, effect: float) -> Pair:
    """The data as they would be had the treatment not added `effect` to the outcome in each period."""
    [mean] = pair.whole().treated.mean
    step = np.zeros_like(mean)
    step[design.outcome_columns] = -effect * (mean[design.denominator_columns] if design.ratio else 1)
    return replace(pair, treated=pair.treated.shifted(step))


def _as_among(draws: int, pair: Pair) -> Pair:
    """Shrink the arms' difference to the part it would play were so many draws, not buckets, reassigned.

    All the units of a bucket share their arm's effect, which would make the reassigned estimates
    scatter √(draws per bucket) times more from that cause. Noise is not affected.
    """
    kept, whole = np.sqrt(sum(map(len, pair.buckets)) / draws), pair.whole()
    return replace(pair, treated=pair.treated.shifted((kept - 1) * (whole.treated.mean - whole.control.mean)[0]))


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
    every = np.arange(len(band.estimate))

    def p_value(effect: Array, periods: Array) -> Array:
        left = (np.searchsorted(trials, effect, side="right") - 1).clip(0, len(trials) - 2)
        along = ((effect - trials[left]) / (trials[left + 1] - trials[left]))[:, None]
        reference = reassigned[left, :, periods] * (1 - along) + reassigned[left + 1, :, periods] * along
        less_extreme = np.abs(reference) < np.abs(band.estimate[periods] - effect)[:, None] * (1 - TIE)
        share: Array = (1 + (~less_extreme).sum(axis=1)) / (1 + reference.shape[1])
        return share

    def reach(direction: int) -> Array:
        def acceptance(errors: Array, periods: Array) -> Array:
            effect = band.estimate[periods] + direction * errors * band.std_error[periods]
            return p_value(effect, periods) - (1 - level + 1e-12)

        outside = np.ones(len(every))
        for _ in range(12):
            outside = np.where(acceptance(outside, every) > 0, 2 * outside, outside)
        root = find_root(acceptance, (0 * outside, outside), args=(every,), tolerances={"xrtol": 1e-9})
        return np.where(band.std_error == 0, 0, root.x * band.std_error)

    p_values = np.where(np.isfinite(band.estimate), p_value(np.zeros(len(every)), every), np.nan)
    lower, upper = band.estimate - reach(-1), band.estimate + reach(1)
    # The effects that are not rejected can lie in pieces. Zero is inside exactly when the test accepts it.
    accepted, tiny = p_values > 1 - level + 1e-12, 1e-9 * band.estimate
    lower = np.where(accepted, np.minimum(lower, 0), np.where(band.estimate > 0, np.maximum(lower, tiny), lower))
    upper = np.where(accepted, np.maximum(upper, 0), np.where(band.estimate < 0, np.minimum(upper, tiny), upper))
    return Band.tested(band.estimate, lower, upper, band.std_error, p_values)
