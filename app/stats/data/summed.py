"""Stands in for units where only their buckets' means are known.

A cohort is the buckets that split one set of like units at random. Within it, the mean of n units scatters √n times
less than they do. Between cohorts, means differ as much as units do. So the two parts are scaled apart: one way for
slopes, which want the scatter of units, and the other for resampling, which wants that of sums.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.buckets import Buckets, Gaps
from app.stats.data.imputation import Imputer

# A variance within this many of its standard errors of m·(1 − m) is that of a yes or no.
SHARE_ERRORS = 5
ROUNDING = 1e-13


@dataclass(frozen=True)
class SummedRows:
    """One arm's buckets, as the file has them."""

    means: Array  # (columns, rows)
    sizes: Array
    cohorts: Array  # numbered from 0; each lies in one stratum, and has the same blanks throughout
    strata: Array
    clustered: bool

    @classmethod
    def of(cls, means: Array, sizes: Array, cohorts: Array, strata: Array, clustered: bool) -> "SummedRows":
        # Dividing sums by sizes leaves a constant not quite one.
        low, high = np.fmin.reduce(means, axis=1, initial=np.inf), np.fmax.reduce(means, axis=1, initial=-np.inf)
        constant = (high - low <= ROUNDING * np.abs(high))[:, None] & ~np.isnan(means)
        for byte in np.packbits(np.isnan(means), axis=0):
            if byte.any():
                cohorts = np.unique(cohorts.astype(np.int64) * 256 + byte, return_inverse=True)[1]
        cohorts = np.unique(cohorts, return_inverse=True)[1]
        return cls(np.where(constant, high[:, None], means), sizes, cohorts, strata, clustered)

    def only(self, kept: Array) -> "SummedRows":
        cohorts = np.unique(self.cohorts[kept], return_inverse=True)[1]
        return SummedRows(self.means[:, kept], self.sizes[kept], cohorts, self.strata[kept], self.clustered)

    @cached_property
    def spread(self) -> Array:
        """Values with the same means and, weighted by size, the covariances of the units."""
        return np.asarray(self.means + (self._stretch - 1) * self._within)

    def steadied(self, values: Array) -> Array:
        """Values with the same total, whose sums scatter as if each row were a random draw of its stratum's units."""
        if self.clustered or not len(self.sizes):
            return values
        cohort, stratum = (weighted_means(values, self.sizes, each) for each in (self.cohorts, self.strata))
        rows, in_stratum = np.bincount(self.cohorts)[self.cohorts], np.bincount(self.strata)[self.strata]
        # A row that is its cohort's only one shows nothing of the scatter within, and stays as it is.
        between = (cohort - stratum) / np.where(rows > 1, np.sqrt(self.sizes), 1)
        within = (values - cohort) * np.sqrt(divide(rows * (in_stratum - 1), (rows - 1) * in_stratum, otherwise=1))
        return np.asarray(stratum + between - weighted_means(between, self.sizes, self.strata) + within)

    def buckets(self, keys: Array) -> Buckets:
        centre = weighted_means(self.means, self.sizes, np.zeros(len(keys), np.intp))[:, 0]
        return self._summarise(self.means - centre[:, None], self.spread - centre[:, None], keys, centre)

    def filled_buckets(self, keys: Array, imputer: Imputer, anchor: Array) -> Buckets:
        """As `Imputer.buckets` gives for units."""
        centre, reached = imputer.centre, np.asarray(~np.isnan(self.means[anchor]).any(axis=0))
        own, (distinct, place) = self.only(reached), np.unique(keys, return_inverse=True)
        sums = _sums(self.steadied(self._mean_of(imputer.influences)) * self.sizes, place, len(distinct))
        count, seen = np.bincount(place, self.sizes), np.rint(~np.isnan(self.means) @ self.sizes).astype(int)
        gaps, rows = Gaps(0 * count, 0 * sums, seen), np.zeros(len(count), int)
        products = np.zeros((len(count), len(centre) * (len(centre) + 1) // 2))
        if reached.any():
            means, spread = (imputer.filled(each) - centre[:, None] for each in (own.means, own.spread))
            part = own._summarise(means, spread, keys[reached], centre)
            at = np.searchsorted(distinct, part.keys)
            gaps.count[at], gaps.sums[at], products[at], rows[at] = part.count, part.sums, part.products, part.rows
        return Buckets(distinct, count, centre, sums, products, gaps, rows)

    def _summarise(self, means: Array, spread: Array, keys: Array, centre: Array) -> Buckets:
        """The values are about the centre."""
        distinct, place = np.unique(keys, return_inverse=True)
        sums = _sums(self.steadied(means) * self.sizes, place, len(distinct))
        products = Buckets.of(spread * np.sqrt(self.sizes), keys, centre=0 * centre).products
        return Buckets(distinct, np.bincount(place, self.sizes), centre, sums, products, rows=np.bincount(place))

    def _mean_of(self, quadratic: Callable[[Array], Array]) -> Array:
        """Over each row's units. The linear part comes from the row's means, and the square part from its spread."""
        step = self._stretch * self._within
        above, below = (quadratic(self.means - self._within + sign * step) for sign in (1, -1))
        return np.asarray((above + below) / 2 + (above - below) / (2 * self._stretch))

    @cached_property
    def _within(self) -> Array:
        return np.asarray(self.means - weighted_means(self.means, self.sizes, self.cohorts))

    @cached_property
    def _stretch(self) -> Array:
        """By row. One factor serves all the columns, and so leaves the slopes as they are."""
        rows, units = np.bincount(self.cohorts), np.bincount(self.cohorts, self.sizes)
        factor = divide(units - 1, rows - 1, otherwise=1)[self.cohorts]
        # An estimate may pass the most that a share's variance can be, and the share would then not be known as one.
        mean = self.means - self._within
        variance = factor * weighted_means(self._within**2, self.sizes, self.cohorts)
        excess = divide(variance, mean * (1 - mean), otherwise=0)
        allowed = np.inf if self.clustered else 1 + SHARE_ERRORS * np.sqrt(2 / (rows - 1).clip(1))[self.cohorts]
        may_be_share = ~((self.means < 0) | (self.means > 1)).any(axis=1, keepdims=True)
        return np.asarray(np.sqrt(factor / np.max(excess, axis=0, initial=1, where=may_be_share & (excess < allowed))))


def weighted_means(values: Array, weights: Array, groups: Array) -> Array:
    """For each row, its group's mean in each column, over the values that there are. A constant stays exact."""
    known, count = ~np.isnan(values), int(groups.max(initial=-1)) + 1
    base = np.fmin.reduce(values, axis=1, keepdims=True, initial=np.inf)
    totals = _sums(np.where(known, values - base, 0) * weights, groups, count)
    return np.asarray(base + divide(totals, _sums(known * weights, groups, count)).T[:, groups])


def _sums(values: Array, groups: Array, count: int) -> Array:
    """(groups, columns)."""
    return np.array([np.bincount(groups, row, count) for row in values]).T.copy()
