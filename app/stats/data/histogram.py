"""An arm's units by the size of their outcome. Histograms add up, so the one scan makes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide

PER_DOUBLING, BINS = 4, 320
EDGES = np.r_[0, 2 ** ((np.arange(1, BINS) - BINS // 3) / PER_DOUBLING)]  # where each bin begins


@dataclass(frozen=True)
class Histogram:
    """A unit's value is its mean over the periods. A ratio has two sides, and the units are sorted by each in turn."""

    counts: Array  # (sides sorted by, strata, bins)
    sums: Array  # (sides summed, sides sorted by, strata, bins)

    @classmethod
    def of(cls, sides: Sequence[Array], strata: Array, stratum_count: int) -> "Histogram":
        """Each side is (periods, units)."""
        means = np.array([_over_periods(side) for side in sides])
        known = np.isfinite(means).all(axis=0)
        means, strata = means[:, known], strata[known]
        cells = strata * BINS + np.searchsorted(EDGES, np.abs(means), side="right") - 1

        def binned(weights: Array | None) -> Array:
            return np.array([np.bincount(own, weights, stratum_count * BINS).reshape(-1, BINS) for own in cells])

        return cls(binned(None), np.array([binned(side) for side in means]))

    @classmethod
    def of_sums(cls, sides: Sequence[Array], sizes: Array, strata: Array, stratum_count: int) -> "Histogram":
        """From buckets' means. One unit of each is given all that the bucket has beyond its stratum's usual."""
        means = np.array([_over_periods(side) for side in sides])
        known = np.isfinite(means).all(axis=0)
        means, sizes, strata = means[:, known], sizes[known], strata[known]
        usual = np.zeros_like(means)
        for stratum in np.unique(strata):
            usual[:, strata == stratum] = np.median(means[:, strata == stratum], axis=1, keepdims=True)
        # Only an excess can be one unit's doing. The rest of a bucket goes in the lowest bin, which is never a tail.
        one = usual + sizes * (means - usual).clip(0)
        found = cls.of(list(one[:, None]), strata, stratum_count)
        found.counts[..., 0] += np.bincount(strata, sizes - 1, stratum_count).round().astype(int)
        for side, rest in enumerate(sizes * means - one):
            found.sums[side, ..., 0] += np.bincount(strata, rest, stratum_count)
        return found

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(self.counts + other.counts, self.sums + other.sums)


def _over_periods(values: Array) -> Array:
    sums = values.sum(axis=0)
    if not np.isnan(sums).any():
        return np.asarray(sums / len(values))
    return divide(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0))
