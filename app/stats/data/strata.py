"""Weights that give each stratum the same share in both arms.

The effect is then Σ_s W_s·(ȳ_treated,s − ȳ_control,s), where W_s is the stratum's share of all the units.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.buckets import Buckets


@dataclass(frozen=True)
class Strata:
    """Those within which the arms were randomised."""

    sizes: Array  # units of all arms, by stratum
    model_strata: int = 1  # the low digits of a bucket's stratum, which the randomisation did not use

    def of(self, buckets: Buckets) -> Array:
        return buckets.strata // self.model_strata

    def weigh(self, buckets: Buckets, weights: Array) -> Array:
        """Each row of bucket weights, scaled by stratum. An arm keeps its own number of units."""
        strata = self.of(buckets)
        shares = self.sizes / self.sizes[np.unique(strata)].sum()
        return scaled_to(weights, buckets.count, strata, np.outer(weights @ buckets.count, shares))

    def draws(self, buckets: Buckets) -> Array:
        """The group within which each bucket is resampled: its stratum, unless it is alone there."""
        _, groups, sizes = np.unique(self.of(buckets), return_inverse=True, return_counts=True)
        alone = sizes[groups] == 1
        if alone.sum() == 1:  # it joins the next smallest
            groups[alone] = np.argsort(sizes, kind="stable")[min(1, len(sizes) - 1)]
        elif alone.any():
            groups[alone] = groups[alone][0]
        return np.asarray(np.unique(groups, return_inverse=True)[1])


def scaled_to(weights: Array, count: Array, groups: Array, totals: Array) -> Array:
    """Each row of bucket weights, scaled within each group so that the group's units add up to its total."""
    members = groups[:, None] == np.arange(totals.shape[-1])
    return np.asarray(weights * divide(totals, (weights * count) @ members, otherwise=0)[:, groups])
