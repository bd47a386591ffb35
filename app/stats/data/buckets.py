"""Sums over groups of units. Resampling buckets stands in for resampling millions of units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from app.stats.arrays import Array, divide, fraction
from app.stats.data.moments import Moments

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


def sorted_by_key(values: Array, keys: Array) -> tuple[Array, Array, Array]:
    """`values` (columns × units) and their keys in the keys' order, and where each bucket starts."""
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        values, keys = values.take(order, axis=1), keys[order]
    return values, keys, np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])


@dataclass(frozen=True)
class Gaps:
    """Where units with blanks are kept, the cross-products are of those that reached the last period."""

    count: Array  # of those, by bucket
    sums: Array
    seen: Array  # how many of all the units have each column


@dataclass(frozen=True)
class Buckets:
    """Counts, sums and cross-products about a centre near the mean, where they do not cancel."""

    keys: Array  # (buckets,)
    count: Array  # (buckets,)
    centre: Array  # (columns,)
    sums: Array  # (buckets, columns)
    products: Array  # (buckets, packed upper triangle)
    gaps: Gaps | None = None
    rows: Array | None = None  # where the data are sums: how many of those each bucket's cross-products come from

    @classmethod
    def of(cls, values: Array, keys: Array, centre: Array | None = None) -> "Buckets":
        """Summarise `values` (columns × units) by each unit's bucket key."""
        values, keys, starts = sorted_by_key(values, keys)
        ends = np.r_[starts[1:], len(keys)]
        if centre is None:  # measured from one of the values, a constant's centre is that constant exactly
            centre = values[:, 0] + (values[:, :: 1 + len(keys) // 256] - values[:, :1]).mean(axis=1)
        rows, columns, _ = _triangle(len(values))
        packing = rows * len(values) + columns
        sums = np.empty((len(starts), len(values)))
        products = np.empty((len(starts), len(rows)))
        for bucket, (start, end) in enumerate(zip(starts, ends, strict=True)):
            centred = values[:, start:end] - centre[:, None]
            sums[bucket] = centred.sum(axis=1)
            products[bucket] = (centred @ centred.T).take(packing)
        return cls(keys[starts], (ends - starts).astype(float), centre, sums, products)

    @classmethod
    def stack(cls, parts: Sequence["Buckets"]) -> "Buckets":
        """All the parts' buckets side by side, about the first part's centre."""
        return cls._combine(parts, np.concatenate([part.keys for part in parts]), np.concatenate)

    def __add__(self, other: "Buckets") -> "Buckets":
        """Merge two scans of different units; buckets with the same key add up."""
        keys = np.union1d(self.keys, other.keys)
        mine, theirs = np.searchsorted(keys, self.keys), np.searchsorted(keys, other.keys)

        def add(arrays: list[Array]) -> Array:
            left, right = arrays
            total = np.zeros((len(keys), *left.shape[1:]))
            total[mine] = left
            total[theirs] += right
            return total

        return self._combine([self, other], keys, add)

    def only(self, kept: Array) -> "Buckets":
        """Some of the buckets. How many of their units have each column is taken to be in proportion."""
        part = self._combine([self], self.keys[kept], lambda arrays: arrays[0][kept])
        if part.gaps:
            part = replace(part, gaps=replace(part.gaps, seen=np.rint(part.seen * part.units / self.units).astype(int)))
        return part

    @classmethod
    def _combine(cls, parts: Sequence["Buckets"], keys: Array, join: Callable[[list[Array]], Array]) -> "Buckets":
        parts = [part.about(parts[0].centre) for part in parts]
        gaps = None
        if each := [part.gaps for part in parts if part.gaps]:
            seen = np.sum([own.seen for own in each], axis=0)
            gaps = Gaps(join([own.count for own in each]), join([own.sums for own in each]), seen)
        count, sums = join([part.count for part in parts]), join([part.sums for part in parts])
        rows = None if parts[0].rows is None else join([part.rows for part in parts if part.rows is not None])
        return cls(keys, count, parts[0].centre, sums, join([part.products for part in parts]), gaps, rows)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def reached(self) -> "Buckets | Gaps":
        """The count and sums that go with the cross-products."""
        return self.gaps or self

    @property
    def reached_units(self) -> int:
        """How many rows the slopes rest on: units, or the file's sums where it has only those."""
        return int((self.reached.count if self.rows is None else self.rows).sum())

    @property
    def seen_rows(self) -> Array:
        """How many rows have each column; of sums, about how many."""
        return self.seen if self.rows is None else self.seen * self.reached_units / max(self.reached.count.sum(), 1)

    @property
    def seen(self) -> Array:
        """How many units have each column."""
        return self.gaps.seen if self.gaps else np.full(len(self.centre), self.units)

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

    def totals(self, columns: Array) -> Array:
        """Each bucket's plain sums of some columns."""
        return np.asarray(self.sums[:, columns] + np.outer(self.count, self.centre[columns]))

    def about(self, centre: Array) -> "Buckets":
        """The same data about another centre."""
        step = self.centre - centre
        if not step.any():
            return self
        rows, columns, _ = _triangle(len(centre))
        gaps = self.gaps and replace(self.gaps, sums=self.gaps.sums + np.outer(self.gaps.count, step))
        sums = self.sums + np.outer(self.count, step)
        moved = replace(self, centre=centre, sums=sums, products=self.products.copy(), gaps=gaps)
        for bucket, (old, new) in enumerate(zip(self.reached.sums, moved.reached.sums, strict=True)):
            moved.products[bucket] += old[rows] * step[columns] + step[rows] * new[columns]
        return moved

    def cross(self, columns: Array) -> Array:
        """Each bucket's cross-products of some columns, about their overall means."""
        count, sums = self.reached.count, self.reached.sums[:, columns]
        offset = sums.sum(axis=0) / count.sum()
        moved = (sums - np.outer(count, offset) / 2)[:, :, None] * offset
        cross: Array = self.products[:, _triangle(len(self.centre))[2][np.ix_(columns, columns)]] - moved - moved.mT
        return cross

    def products_times(self, matrix: Array) -> Array:
        """Each bucket's matrix of cross-products, times another. One is unpacked at a time, as they may be large."""
        unpack = _triangle(len(self.centre))[2]
        return np.array([packed.take(unpack) @ matrix for packed in self.products])

    def select(self, columns: Array) -> "Buckets":
        if np.array_equal(columns, np.arange(len(self.centre))):
            return self
        left, right, _ = _triangle(len(columns))
        products = self.products.take(_triangle(len(self.centre))[2][columns[left], columns[right]], axis=1)
        gaps = self.gaps and Gaps(self.gaps.count, self.gaps.sums[:, columns], self.gaps.seen[columns])
        return replace(self, centre=self.centre[columns], sums=self.sums[:, columns], products=products, gaps=gaps)

    def adding(self, targets: Array, sources: Array, factor: float) -> "Buckets":
        """The data with `factor` times each source column added to its target column."""

        def mixed(values: Array) -> Array:
            values = values.copy()
            values[..., targets] += factor * values[..., sources]
            return values

        rows, columns, unpack = _triangle(len(self.centre))
        products = mixed(mixed(self.products.take(unpack, axis=1)).mT)[:, rows, columns]
        gaps = self.gaps and replace(self.gaps, sums=mixed(self.gaps.sums))
        return replace(self, centre=mixed(self.centre), sums=mixed(self.sums), products=products, gaps=gaps)

    def shifted(self, step: Array) -> "Buckets":
        """The data with `step` added to every unit."""
        return replace(self, centre=self.centre + step)

    def means(self, weights: Array) -> Array:
        means: Array = self.centre + divide(weights @ self.sums, (weights @ self.count)[:, None], otherwise=0)
        return means

    def moments(self, weights: Array) -> Moments:
        """The moments under each row of bucket weights: all replicates in one matrix product."""
        count = weights @ self.reached.count
        means, weights = self.means(weights), divide(weights, count[:, None], otherwise=0)
        offset = weights @ self.reached.sums
        covariance = (weights @ self.products).take(_triangle(len(self.centre))[2], axis=1)
        second = np.diagonal(covariance, axis1=1, axis2=2).copy()
        covariance -= offset[:, :, None] * offset[:, None, :]
        constant = second - offset**2 <= CANCELLATION * second
        covariance[constant] = 0
        covariance.transpose(0, 2, 1)[constant] = 0
        return Moments(count, means, covariance)
