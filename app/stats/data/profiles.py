"""Mergeable summaries of columns with missing values, and two arms' t-tests on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from app.stats.arrays import Array, divide, fraction
from app.stats.data.buckets import Buckets
from app.stats.data.strata import Strata

BUCKETS = 4096


def bucket_within(hashes: Array, strata: Array, stratum_count: int) -> Array:
    """Each stratum has an equal run of the buckets."""
    each = BUCKETS // stratum_count
    return np.asarray(strata * each + (fraction(hashes) * each).astype(np.intp))


def strata_of_buckets(stratum_count: int) -> Array:
    return np.minimum(np.arange(BUCKETS) // (BUCKETS // stratum_count), stratum_count - 1)


@dataclass(frozen=True)
class ColumnSummary:
    """Each array has a row per column. Buckets keep a cluster together."""

    counts: Array  # (columns, buckets)
    sums: Array  # (columns, buckets)
    squares: Array  # about the mean
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, values: Array, bucket: Array | None) -> "ColumnSummary":
        known = ~np.isnan(values)
        filled = np.where(known, values, 0)
        if bucket is not None:
            counts, sums = (np.array([np.bincount(bucket, row, BUCKETS) for row in part]) for part in (known, filled))
        else:
            counts, sums = known.sum(axis=1, keepdims=True), filled.sum(axis=1, keepdims=True)
        mean = divide(sums.sum(axis=1), counts.sum(axis=1), otherwise=0)
        return cls(
            counts,
            sums,
            ((filled - mean[:, None]) ** 2).sum(axis=1, where=known),
            np.fmin.reduce(values, axis=1, initial=np.inf),
            np.fmax.reduce(values, axis=1, initial=-np.inf),
        )

    @classmethod
    def of_buckets(cls, buckets: Buckets, columns: Array, strata: Strata | None) -> "ColumnSummary":
        """Buckets keep no extremes; the mean give or take a standard deviation stands in for them."""
        mean, variance = buckets.mean[columns], buckets.variance[columns]
        counts = np.tile(buckets.count, (len(columns), 1))
        sums = buckets.totals(columns).T
        summary = cls(counts, sums, variance * buckets.units, mean - np.sqrt(variance), mean + np.sqrt(variance))
        return summary.stratified(strata.of(buckets), strata.sizes) if strata else summary

    @classmethod
    def of_complete(cls, units: int) -> "ColumnSummary":
        """One column of zeros."""
        return cls(np.array([[units]]), np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(1))

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        between = (self.mean - other.mean) ** 2 * divide(self.count * other.count, self.count + other.count, 0)
        return ColumnSummary(
            self.counts + other.counts,
            self.sums + other.sums,
            self.squares + other.squares + between,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )

    def stratified(self, strata: Array, sizes: Array) -> "ColumnSummary":
        """With each stratum weighted by its size, and only the scatter within the strata left in the buckets.

        `strata` gives each bucket's. A stratum of size zero is left out.
        """
        members = (strata[:, None] == np.arange(sizes.shape[-1])).astype(float)
        counts, used = self.counts @ members, (self.counts > 0) @ members
        shares = divide(sizes * (counts > 0), (sizes * (counts > 0)).sum(axis=1, keepdims=True), otherwise=0)
        means = divide(self.sums @ members, counts, otherwise=0)
        mean = (shares * means).sum(axis=1, keepdims=True)
        weights = divide(shares * self.count[:, None], counts, otherwise=0)[:, strata]
        # A bucket that is alone in its stratum shows no scatter there, so it is measured from the mean of all such.
        alone = shares * (used == 1)
        among_alone = divide((alone * means).sum(axis=1), alone.sum(axis=1), otherwise=0)[:, None]
        residuals = self.sums - self.counts * np.where(used == 1, among_alone, means)[:, strata]
        residuals *= np.sqrt(divide(used, used - 1, otherwise=1))[:, strata]
        return replace(self, counts=weights * self.counts, sums=weights * (residuals + self.counts * mean))

    def unbucketed(self) -> "ColumnSummary":
        return replace(self, counts=self.counts.sum(axis=1, keepdims=True), sums=self.sums.sum(axis=1, keepdims=True))

    @property
    def count(self) -> Array:
        return np.asarray(self.counts.sum(axis=1), float)

    @property
    def mean(self) -> Array:
        return divide(self.sums.sum(axis=1), self.count, otherwise=0)

    @property
    def variance(self) -> Array:
        return divide(self.squares, self.count - 1, otherwise=0)

    @property
    def independent(self) -> Array:
        """How many independent draws each mean rests on."""
        return self.count if self.counts.shape[1] == 1 else np.count_nonzero(self.counts, axis=1)

    @property
    def variance_of_mean(self) -> Array:
        if self.counts.shape[1] == 1:
            return divide(self.variance, self.count)
        squares = ((self.sums - self.mean[:, None] * self.counts) ** 2).sum(axis=1)
        return divide(squares * self.independent, self.count**2 * (self.independent - 1))


@dataclass(frozen=True)
class Differences:
    """Treated minus control, for each column."""

    testable: Array
    standardised: Array
    statistic: Array  # Welch's
    p_value: Array
    # From the larger of Welch's and the pooled variance: a small arm that drew no rare value looks too certain.
    cautious_p_value: Array


def differences(control: ColumnSummary, treated: ColumnSummary) -> Differences:
    arms = control, treated
    both = control.unbucketed() + treated.unbucketed()
    gap = np.where(both.lowest == both.highest, 0, treated.mean - control.mean)
    welch = control.variance_of_mean + treated.variance_of_mean
    freedom = divide(welch**2, np.add(*(divide(arm.variance_of_mean**2, arm.independent - 1) for arm in arms)), 1)
    pooled = both.variance * divide(both.count, control.count * treated.count)
    statistic = divide(gap, np.sqrt(np.where(welch > 0, welch, pooled)), otherwise=0)
    cautious = divide(gap, np.sqrt(np.maximum(welch, pooled)), otherwise=0)
    freedom = np.where(welch > 0, freedom, control.independent + treated.independent - 2)
    return Differences(
        np.minimum(control.independent, treated.independent) > 1,
        divide(gap, np.sqrt(both.variance), otherwise=0),
        statistic,
        2 * stdtr(freedom, -np.abs(statistic)),
        2 * stdtr(freedom, -np.abs(cautious)),
    )


def outcome_and_scores(arm: ColumnSummary, ratio: bool) -> tuple[Array, Array]:
    """r = Σy ÷ Σx over k buckets, and each one's (y − r·x) ÷ Σx · √(k / (k − 1)). For a mean, x is the count.

    The scores' squares add up to the variance of r.
    """
    numerator, denominator = np.split(arm.sums, 2) if ratio else (arm.sums, arm.counts)
    total, used = denominator.sum(axis=1), np.count_nonzero(denominator, axis=1)
    mean = divide(numerator.sum(axis=1), total)
    factor = divide(np.sqrt(divide(used, used - 1)), total)
    return mean, (numerator - mean[:, None] * denominator) * factor[:, None]
