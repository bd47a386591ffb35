"""Finds a few extreme units, nearly all in one arm, that make the effect or hide it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from app.stats.arrays import Array, divide
from app.stats.data.histogram import EDGES, Histogram

FEW, FEW_BUCKETS = 0.03, 0.15  # of the arm's units, or buckets, that are not zero
LOPSIDED, CHANCE = 4, 1e-4  # times the other arm's share of such units; the chance of such a split
FAR = 1.8  # times the size above which they lie, on average
STD_ERRORS, SHARE_OF_EFFECT = 2, 0.5  # how far they must move the effect
NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Outliers:
    side: int  # 0 if they are in the control, 1 if in the treated arm
    metric: int  # 1 if it is a ratio's denominator that they are extreme in
    counts: tuple[int, int]  # in the control, and in the treated arm
    share: float  # of their arm's units that are not zero
    above: float
    effect: float  # over the observed periods
    without: float

    @property
    def shift(self) -> float:
        return abs(self.effect - self.without)


def find_outliers(
    control: Histogram, treated: Histogram, sizes: Array, std_error: float, of_sums: bool = False
) -> Outliers | None:
    """`sizes` weigh the strata, and `std_error` is that of the mean observed effect."""
    metrics = range(len(control.counts))
    found = [
        each
        for metric in metrics
        for each in _tails([_Tail.of(arm, metric, sizes) for arm in (control, treated)], metric, of_sums)
        if each.shift > max(STD_ERRORS * std_error, SHARE_OF_EFFECT * max(abs(each.effect), abs(each.without)))
    ]
    # The fewest that do nearly all of it, so that ordinary heavy users are not counted in.
    enough = [each for each in found if each.shift >= NEARLY_ALL * max(other.shift for other in found)]
    return max(enough, key=lambda each: each.above, default=None)


@dataclass(frozen=True)
class _Tail:
    """By bin: an arm's units from that bin up."""

    count: Array  # (strata, bins)
    share: Array
    size: Array  # their mean
    outcome: float
    without: Array  # the outcome among the rest
    units: Array  # by stratum

    @classmethod
    def of(cls, arm: Histogram, metric: int, sizes: Array) -> "_Tail":
        counts = arm.counts[metric] * (sizes > 0)[:, None]
        weights = divide(sizes / sizes.sum(), counts.sum(axis=1), otherwise=0)
        share, sums = _from_top(weights @ counts), _from_top(weights @ arm.sums[:, metric])
        above, below = sums if len(sums) == 2 else (sums[0], share)
        return cls(
            _from_top(counts),
            share,
            divide(np.abs(sums[metric]), share, otherwise=0),
            float(divide(above[0], below[0])),
            divide(above[0] - above, below[0] - below),
            counts.sum(axis=1),
        )


def _tails(arms: list[_Tail], metric: int, of_sums: bool) -> Iterator[Outliers]:
    counts = [arm.count.sum(axis=0) for arm in arms]
    both = arms[0].count + arms[1].count
    for side, (own, other) in enumerate((arms, arms[::-1])):
        # The share of these units that the arm would have by chance, given the strata that they are in.
        fair = divide(divide(own.units, own.units + other.units, otherwise=0) @ both, both.sum(axis=0), 1)
        chances = betainc(counts[side].clip(1), counts[1 - side] + 1, fair)
        shares = divide(counts[side], counts[side][1], otherwise=1)
        stands_out = (chances < CHANCE) & (own.share > LOPSIDED * other.share) & (own.size > FAR * EDGES)
        for bin_ in np.flatnonzero(stands_out & (shares <= (FEW_BUCKETS if of_sums else FEW))):
            yield Outliers(
                side,
                metric,
                (int(counts[0][bin_]), int(counts[1][bin_])),
                float(shares[bin_]),
                float(EDGES[bin_]),
                arms[1].outcome - arms[0].outcome,
                float(arms[1].without[bin_] - arms[0].without[bin_]),
            )


def _from_top(bins: Array) -> Array:
    return np.asarray(bins[..., ::-1].cumsum(axis=-1)[..., ::-1])
