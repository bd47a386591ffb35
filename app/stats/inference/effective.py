"""Corrects the bootstrap where it rests on few effective units: a giant cluster, a rare event, a late period."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.paths import Paths, Resampled
from app.stats.data.sample import Arm, Pair
from app.stats.data.strata import scaled_to
from app.stats.inference.resampling import Bootstrap

# Excess kurtosis over the smaller arm's size. At this value some 25 units carry all the variance.
HEAVY_TAILS = 0.04
SUMMED_MARGIN = 5
MANY_EFFECTIVE = 100  # from here on, unequal weights change nothing that matters
GIANT_UNIT = 0.2  # of its arm's denominator
CALIBRATING_REPLICATES = 500


@dataclass(frozen=True)
class Calibration:
    freedom: Array  # by observed period
    scales: tuple[float, float]  # of each arm's deviations
    pooled_sizes: tuple[float, float] | None  # the arms' sizes, where their variance is no less than the pooled one
    is_uneven: bool  # a few buckets carry much of an arm's weight

    def freedom_through(self, periods: int) -> Array:
        return np.pad(self.freedom, (0, periods - len(self.freedom)), "edge")

    @np.errstate(over="ignore", invalid="ignore")
    def apply(self, paths: Resampled) -> Resampled:
        control, treated = paths.deviations.control * self.scales[0], paths.deviations.treated * self.scales[1]
        if self.pooled_sizes:
            control_size, treated_size = self.pooled_sizes
            if control_size < treated_size:
                control = _no_less_than_pooled(control, treated, treated_size / control_size)
            else:
                treated = _no_less_than_pooled(treated, control, control_size / treated_size)
        return Resampled(paths.whole, Paths(control, treated))


def calibrate(pair: Pair, design: Design) -> Calibration:
    """With each bucket's share h of its arm, the arm counts for (Σh²)² ÷ Σh⁴ draws, and for 1 ÷ Σh² in Welch's formula.

    Where those are few, its scatter is scaled to the jackknife's, which a giant cluster cannot hide from.
    """
    arms, sizes, freedoms, scales, is_uneven = pair.whole().arms, [], [], [], False
    for side, arm in enumerate(arms):
        buckets, shares = arm.group.buckets, bucket_shares(arm, design)
        draws = pair.strata.draws(buckets) if pair.strata else np.zeros(len(buckets), np.intp)
        size, count, scale = float(buckets.units), float(len(buckets)), 1.0
        is_summed = buckets.rows is not None
        is_weighted = pair.clusters or pair.strata or is_summed or shares.max() > max(GIANT_UNIT, 2 / count)
        if is_weighted and effective_number(shares) < min(MANY_EFFECTIVE, count * (1 - 1e-9)):
            count, scale = effective_number(shares), _jackknife_scale(pair, side, draws, design)
            is_uneven |= count < len(buckets) / 2
        if is_weighted:
            size = 1 / (shares**2).sum() if pair.clusters else 1 / float(arm.unit_variance[0])
        seen = buckets.seen[design.outcome_columns]
        freedom = np.minimum(
            count * (1 - (draws.max() + 1) / len(buckets)), buckets.seen_rows[design.outcome_columns] - 1
        )
        if buckets.gaps:
            freedom[-1] = min(freedom[-1], np.count_nonzero(buckets.gaps.count) - 1)
        sizes.append(size * seen.clip(1) / buckets.units)
        freedoms.append(freedom.clip(1))
        scales.append(scale)
    variances = 1 / np.array(sizes)
    welch = variances.sum(axis=0) ** 2 / (variances**2 / freedoms).sum(axis=0)
    no_events = np.diff([_scores(arm, design).any(axis=0) for arm in arms], axis=0).any()
    is_pooled = no_events or tail_weight(pair, design, margin=2).max() >= HEAVY_TAILS
    pooled_sizes = (float(sizes[0][-1]), float(sizes[1][-1])) if is_pooled else None
    return Calibration(welch, (scales[0], scales[1]), pooled_sizes, is_uneven)


def bucket_shares(arm: Arm, design: Design) -> Array:
    """Of the arm's units; for a ratio, of its denominator."""
    buckets = arm.group.buckets
    sizes = np.abs(buckets.totals(design.denominator_columns)).sum(axis=1) if design.ratio else buckets.count
    weighted = arm.weights[0] * (sizes if sizes.any() else buckets.count)
    return np.asarray(weighted / weighted.sum())


def effective_number(shares: Array) -> float:
    return float((shares**2).sum() ** 2 / (shares**4).sum())


def tail_weight(pair: Pair, design: Design, margin: float) -> Array:
    """By period: the outcome's excess kurtosis, less `margin` of its own standard errors, over the smaller arm's size.

    Either arm may show the tail: a small arm that has drawn no extreme unit looks safest, and is not.
    """
    smaller, weights = min(arm.units for arm in pair.buckets), []
    for arm in pair.whole().arms:
        buckets, squares = arm.group.buckets, _scores(arm, design) ** 2
        draws, errors = np.minimum(len(buckets), buckets.seen_rows[design.outcome_columns].clip(1)), margin
        if buckets.rows is not None:  # a file's buckets may be few, and of unlike size, which is no tail
            variances = arm.weights[0] ** 2 * buckets.count ** (2 if pair.clusters else 1)
            draws, errors = np.minimum(draws, variances.sum() ** 2 / (variances**2).sum()), max(margin, SUMMED_MARGIN)
        shares = divide(squares, squares.sum(axis=0), otherwise=0)
        excess = (shares**2).sum(axis=0) - 3 / draws - errors * np.sqrt(24 / draws**3.0)
        weights.append(excess * buckets.units / smaller)
    return np.asarray(np.max(weights, axis=0))


def _scores(arm: Arm, design: Design) -> Array:
    """Each bucket's pull on the outcome in each observed period, up to a factor."""
    buckets, mean = arm.group.buckets, arm.mean[0]
    residuals = buckets.sums - np.outer(buckets.count, mean - buckets.centre)
    scores = residuals[:, design.outcome_columns]
    if design.ratio:
        scores = scores - np.nan_to_num(design.observed_outcome(mean)) * residuals[:, design.denominator_columns]
    return np.asarray(arm.weights.T * scores)


@np.errstate(invalid="ignore")
def _jackknife_scale(pair: Pair, side: int, draws: Array, design: Design) -> float:
    """√(the jackknife's variance of the arm's observed outcome ÷ the bootstrap's), over all the periods."""
    arm, scheme = pair.whole().arms[side], Bootstrap(pair, design.seed)
    count, whole = arm.group.buckets.count, design.observed_outcome(arm.mean)
    totals = np.bincount(draws, arm.weights[0] * count)
    without_each = Arm(arm.group, scaled_to(arm.weights * (1 - np.eye(len(count))), count, draws, totals))
    shrinkage = 1 - 1 / np.bincount(draws)[draws]
    jackknife = np.nansum(shrinkage[:, None] * (design.observed_outcome(without_each.mean) - whole) ** 2)
    replicates = design.observed_outcome(scheme.draw(range(CALIBRATING_REPLICATES)).arms[side].mean)
    bootstrap = np.nansum(scheme.deviations(replicates, arm.group).var(axis=0, ddof=1))
    return float(np.sqrt(max(jackknife / bootstrap, 1))) if bootstrap > 0 else 1.0


def _no_less_than_pooled(small: Array, large: Array, size_ratio: float) -> Array:
    """A small arm that drew few events looks too certain, so it borrows the scatter of the large arm's replicates."""
    small_variance, large_variance = small.var(axis=0), large.var(axis=0)
    pooled = small_variance / size_ratio + large_variance * size_ratio
    lacking = (pooled - small_variance - large_variance).clip(0)
    borrowed = np.sqrt(divide(lacking, large_variance, otherwise=0)) * np.roll(large, 1, axis=0)
    return np.asarray(small + np.nan_to_num(borrowed))
