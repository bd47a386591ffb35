"""Sums over groups of units. Resampling buckets stands in for resampling millions of units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from app.stats.arrays import Array, divide, fraction
from app.stats.moments import Moments

# A bucket's key is its stratum in the high bits and its place within the stratum in the low ones.
STRATUM_SHIFT = np.uint64(52)
MOST_STRATA = 200
# A variance this far under the raw second moment is what rounding left of a constant.
CANCELLATION = 1e-12


def bucket_keys(hashes: Array, strata: Array, buckets: Array) -> Array:
    """Each unit's bucket, given how many its stratum has. Zero buckets means one per hash."""
    number = buckets[strata]
    place = np.where(number > 0, (fraction(hashes) * number).astype(np.uint64), hashes >> np.uint64(12))
    keys: Array = strata.astype(np.uint64) << STRATUM_SHIFT | place
    return keys


@cache
def _triangle(width: int) -> tuple[Array, Array, Array]:
    """Rows and columns of a packed symmetric matrix, and the index that unpacks it."""
    rows, columns = np.triu_indices(width)
    unpack = np.empty((width, width), np.intp)
    unpack[rows, columns] = unpack[columns, rows] = np.arange(len(rows))
    return rows, columns, unpack


@dataclass(frozen=True)
class Buckets:
    """Counts, sums and cross-products about a centre near the mean, where they do not cancel."""

    keys: Array  # (buckets,)
    count: Array  # (buckets,)
    centre: Array  # (columns,)
    sums: Array  # (buckets, columns)
    products: Array  # (buckets, packed upper triangle)

    @classmethod
    def of(cls, values: Array, keys: Array) -> "Buckets":
        """Summarise `values` (columns × units) by each unit's bucket key."""
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            values, keys = values.take(order, axis=1), keys[order]
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        ends = np.r_[starts[1:], len(keys)]
        # Measured from one of the values, a constant's centre is that constant exactly.
        centre = values[:, 0] + (values[:, :: 1 + len(keys) // 256] - values[:, :1]).mean(axis=1)
        rows, columns, _ = _triangle(len(values))
        sums = np.empty((len(starts), len(values)))
        products = np.empty((len(starts), len(rows)))
        for bucket, (start, end) in enumerate(zip(starts, ends, strict=True)):
            centred = values[:, start:end] - centre[:, None]
            sums[bucket] = centred.sum(axis=1)
            products[bucket] = (centred @ centred.T)[rows, columns]
        return cls(keys[starts], (ends - starts).astype(float), centre, sums, products)

    @classmethod
    def stack(cls, parts: Sequence["Buckets"]) -> "Buckets":
        """All the parts' buckets side by side, about the first part's centre."""
        parts = [part.about(parts[0].centre) for part in parts]
        return cls(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.count for part in parts]),
            parts[0].centre,
            np.concatenate([part.sums for part in parts]),
            np.concatenate([part.products for part in parts]),
        )

    def __add__(self, other: "Buckets") -> "Buckets":
        """Merge two scans of different units; buckets with the same key add up."""
        other = other.about(self.centre)
        keys = np.union1d(self.keys, other.keys)
        mine, theirs = np.searchsorted(keys, self.keys), np.searchsorted(keys, other.keys)

        def add(left: Array, right: Array) -> Array:
            total = np.zeros((len(keys), *left.shape[1:]))
            total[mine] = left
            total[theirs] += right
            return total

        return Buckets(
            keys,
            add(self.count, other.count),
            self.centre,
            add(self.sums, other.sums),
            add(self.products, other.products),
        )

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def strata(self) -> Array:
        return (self.keys >> STRATUM_SHIFT).astype(np.intp)

    @property
    def mean(self) -> Array:
        mean: Array = self.centre + self.sums.sum(axis=0) / self.count.sum()
        return mean

    @property
    def variance(self) -> Array:
        return np.diagonal(self.moments(np.ones((1, len(self)))).covariance[0])

    def about(self, centre: Array) -> "Buckets":
        """The same data about another centre."""
        step = self.centre - centre
        if not step.any():
            return self
        rows, columns, _ = _triangle(len(centre))
        sums = self.sums + np.outer(self.count, step)
        products = self.products.copy()
        for bucket, (old, new) in enumerate(zip(self.sums, sums, strict=True)):
            products[bucket] += old[rows] * step[columns] + step[rows] * new[columns]
        return Buckets(self.keys, self.count, centre, sums, products)

    def cross(self, columns: Array) -> Array:
        """Each bucket's cross-products of some columns, about their overall means."""
        offset = self.sums[:, columns].sum(axis=0) / self.count.sum()
        sums = self.sums[:, columns] - np.outer(self.count, offset) / 2
        moved = sums[:, :, None] * offset
        cross: Array = self.products[:, _triangle(len(self.centre))[2][np.ix_(columns, columns)]] - moved - moved.mT
        return cross

    def select(self, columns: Array) -> "Buckets":
        if np.array_equal(columns, np.arange(len(self.centre))):
            return self
        left, right, _ = _triangle(len(columns))
        packed = _triangle(len(self.centre))[2][columns[left], columns[right]]
        return Buckets(
            self.keys, self.count, self.centre[columns], self.sums[:, columns], self.products.take(packed, axis=1)
        )

    def adding(self, targets: Array, sources: Array, factor: float) -> "Buckets":
        """The data with `factor` times each source column added to its target column."""
        rows, columns, unpack = _triangle(len(self.centre))
        centre, sums, products = self.centre.copy(), self.sums.copy(), self.products.take(unpack, axis=1)
        for values in (centre, sums, products, products.mT):
            values[..., targets] += factor * values[..., sources]
        return Buckets(self.keys, self.count, centre, sums, products[:, rows, columns])

    def shifted(self, step: Array) -> "Buckets":
        """The data with `step` added to every unit."""
        return replace(self, centre=self.centre + step)

    def means(self, weights: Array) -> Array:
        means: Array = self.centre + divide(weights @ self.sums, (weights @ self.count)[:, None], otherwise=0)
        return means

    def moments(self, weights: Array) -> Moments:
        """The moments under each row of bucket weights: all replicates in one matrix product."""
        count = weights @ self.count
        weights = divide(weights, count[:, None], otherwise=0)
        offset = weights @ self.sums
        covariance = (weights @ self.products).take(_triangle(len(self.centre))[2], axis=1)
        second = np.diagonal(covariance, axis1=1, axis2=2).copy()
        covariance -= offset[:, :, None] * offset[:, None, :]
        constant = second - offset**2 <= CANCELLATION * second
        covariance[constant] = 0
        covariance.transpose(0, 2, 1)[constant] = 0
        return Moments(count, self.centre + offset, covariance)
