"""Reads each unit's payments as subscriptions that start, renew and lapse, and sums those by bucket."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Array

BUCKETS, FEWEST_IN_A_STRATUM = 256, 8
GRACE_DAYS = 15  # Failed payments are retried for about two weeks.
# A bill may fall to this share of the cheapest first bill, as under an offer, before it is taken for an extra.
LEAST_SHARE, CHEAPEST = 0.6, 0.02
FEW_RENEWALS = 20


@dataclass(frozen=True)
class Cycle:
    """A billing interval on a dataset's periods."""

    interval: str
    days: float
    period_days: float

    @property
    def periods(self) -> float:
        """A period that holds several bills counts as one bill, and 30-day periods as months."""
        length = max(self.days / self.period_days, 1)
        return round(length) if self.period_days >= 28 and abs(length / round(length) - 1) < 0.02 else length

    @property
    def due(self) -> int:
        """How many periods after a bill the next one has come, if it is on time."""
        return math.ceil(self.periods)

    @property
    def window(self) -> tuple[int, int]:
        """The least and the most periods between two bills of one subscription."""
        slack = min(self.periods / 2, GRACE_DAYS / self.period_days)
        earliest, latest = math.floor(self.periods - slack) + 1, math.ceil(self.periods + slack) - 1
        return min(earliest, math.floor(self.periods)), max(latest, self.due)


class Bills(NamedTuple):
    """Each array has a value for each bill. Periods count from the panel's first row."""

    unit: Array
    period: Array
    tenure: Array  # 0 for a subscription's first bill, or for its last before entry
    predates: Array  # whether the subscription ran before entry
    gap: Array  # periods until the next bill; 0 if none was seen


@dataclass(frozen=True)
class Book:
    """The subscriptions of one interval that began after entry, or those that ran before it. Rows are buckets."""

    # By period, from the ledger's first:
    starts: Array
    renewals: Array
    # By tenure:
    bills: Array
    amount: Array
    due: Array  # bills whose next one has fallen due
    renewed: Array  # those of them that were followed by one
    # Of the renewed: on time, where a retry would not show yet; and late, where it would.
    open: Array
    late: Array

    def __add__(self, other: "Book") -> "Book":
        return Book(*map(np.add, vars(self).values(), vars(other).values()))

    def weighted(self, weights: Array) -> "Book":
        return Book(*(weights @ line for line in vars(self).values()))


@dataclass(frozen=True)
class Ledger:
    """One arm. Rows are buckets, and columns are periods. A unit is followed up to its first blank after entry."""

    followed: Array  # units; before entry, all of them
    refunds: Array
    subscribers_extras: Array
    others_extras: Array
    books: list[Book]  # for each plan: the new subscriptions, and then those that ran before entry

    def __add__(self, other: "Ledger") -> "Ledger":
        lines = {name: line + getattr(other, name) for name, line in self._lines.items()}
        return Ledger(**lines, books=[mine + theirs for mine, theirs in zip(self.books, other.books, strict=True)])

    def weighted(self, weights: Array) -> "Ledger":
        """With a row for each row of bucket weights."""
        lines = {name: weights @ line for name, line in self._lines.items()}
        return Ledger(**lines, books=[book.weighted(weights) for book in self.books])

    @property
    def _lines(self) -> dict[str, Array]:
        return {name: line for name, line in vars(self).items() if name != "books"}

    @classmethod
    def of(
        cls, total: Array, plans: Sequence[tuple[Array, Cycle, float]], first: int, bucket: Array, buckets: int
    ) -> "Ledger":
        """Panels are (periods from `first`, units). A plan is its payments, its cycle and its least bill."""
        periods, before = len(total), 1 - first
        seen, last_seen = np.ones(total.shape, bool), np.full(len(bucket), before - 1)
        followed_units = np.tile(np.bincount(bucket, minlength=buckets).astype(float), (periods, 1))
        for row in range(before, periods):
            seen[row] = seen[max(row - 1, 0)] & ~np.isnan(total[row])
            last_seen += seen[row]
            if not seen[row].all():
                followed_units[row] = np.bincount(bucket, seen[row], buckets)
        # Most units never pay, and the rest of the work can do without them.
        payers = np.flatnonzero(
            np.any([(each > 0) | (each < 0) for each in (total, *(plan[0] for plan in plans))], axis=(0, 1))
        )
        total, seen, last_seen, bucket = (each.take(payers, axis=-1) for each in (total, seen, last_seen, bucket))
        rest, running, books = np.where(seen, np.nan_to_num(total), 0), np.zeros(total.shape, bool), []

        def sums(unit: Array, place: Array, weights: Array | None, width: int = periods) -> Array:
            return np.bincount(bucket[unit] * width + place, weights, buckets * width).reshape(-1, width).astype(float)

        for panel, cycle, least in plans:
            amounts = panel.take(payers, axis=1)
            found = find_bills(seen & (amounts > 0) & (amounts >= least), cycle, before)
            rest[found.period, found.unit] -= amounts[found.period, found.unit]
            for later in range(min(round(cycle.periods), periods)):
                running[np.minimum(found.period + later, periods - 1), found.unit] = True
            for predates in (False, True):
                unit, period, tenure, _, gap = (each[found.predates == predates] for each in found)
                followed = last_seen[unit] - period
                due, closed = followed >= cycle.due, followed >= cycle.window[1]
                on_time, late = due & (gap > 0) & (gap <= cycle.due), closed & (gap > cycle.due)
                by_tenure = (None, amounts[period, unit], due, on_time | late, on_time & ~closed, late)
                width = (periods - 1) // cycle.window[0] + 1
                by_period = [sums(unit, period, own) for own in (tenure == 0, tenure > 0)]
                books.append(Book(*by_period, *(sums(unit, tenure, own, width) for own in by_tenure)))

        period, unit = np.nonzero(rest)
        amount, subscribed = rest[period, unit], running[period, unit]
        kinds = amount < 0, (amount > 0) & subscribed, (amount > 0) & ~subscribed
        refunds, own_extras, other_extras = (sums(unit, period, amount * kind) for kind in kinds)
        return cls(followed_units.T.copy(), refunds, own_extras, other_extras, books)


def buckets_a_stratum(strata: int) -> int:
    return max(BUCKETS // strata, FEWEST_IN_A_STRATUM)


def find_bills(paid: Array, cycle: Cycle, before: int) -> Bills:
    """A payment too soon after a bill is an extra, and one too long after it starts a new subscription."""
    (earliest, latest), size = cycle.window, int(paid.sum())
    bills = Bills(*np.zeros((5, size + 1), np.intp))
    bills.period[size] = -latest - 1  # The last slot stands for no bill yet.
    previous, kept, count = np.full(paid.shape[1], size), np.zeros(size + 1, bool), 0
    for period in range(max(before - cycle.due, 0), len(paid)):
        unit = np.flatnonzero(paid[period])
        unit = unit[period - bills.period[previous[unit]] >= earliest]
        last, own = previous[unit], np.arange(count, count + len(unit))
        gap = period - bills.period[last]
        renews = (gap <= latest) & (period >= before)
        kept[own], bills.unit[own], bills.period[own] = True, unit, period
        bills.tenure[own] = np.where(renews, bills.tenure[last] + 1, 0)
        bills.predates[own] = np.where(renews, bills.predates[last], period < before)
        bills.gap[last[renews]] = gap[renews]
        kept[last] &= period >= before
        previous[unit], count = own, count + len(unit)
    return Bills(*(each[kept] for each in bills))


def least_bill(amounts: Array, cycle: Cycle) -> float:
    """The size that parts bills from extras: a unit's first payment is a bill if those of its size tend to recur.

    `amounts` is (periods, units), with NaN where a unit was not followed.
    """
    amounts = amounts[:, (amounts > 0).any(axis=0)]
    if not amounts.size or cycle.days < cycle.period_days / 2:  # A period's sum of several bills has no usual size.
        return 0
    start, unit = (amounts > 0).argmax(axis=0), np.arange(amounts.shape[1])
    first, padded = amounts[start, unit], np.pad(amounts, ((0, 1), (0, 0)), constant_values=np.nan)
    gaps = np.arange(math.floor(cycle.periods * 28 / 31 + 0.5), cycle.due + 1)[:, None]
    later = padded[np.minimum(start + gaps, len(amounts)), unit]
    due, recurs = ~np.isnan(later[-1]), (later >= LEAST_SHARE * first).any(axis=0)
    if (due & recurs).sum() < FEW_RENEWALS:
        # With no renewal to go by, the bills are the payments that make up nearly all the money.
        return float(LEAST_SHARE * np.quantile(first, 10 * CHEAPEST, weights=first, method="inverted_cdf"))
    sizes, size = np.unique(first[due], return_inverse=True)
    # Extras recur by chance too, but at under half the rate of the payments that bring in the money.
    rate = np.average(recurs[due], weights=np.minimum(first[due], np.median(first[due & recurs]) * 2) ** 2)
    cut = np.r_[0, np.bincount(size, rate / 2 - recurs[due]).cumsum()[:-1]].argmax()
    cheapest = np.quantile(first[due & recurs & (first >= sizes[cut])], CHEAPEST)
    above_extras = (sizes[cut - 1] + sizes[cut]) / 2 if cut else 0
    return float(np.clip(above_extras, LEAST_SHARE * cheapest, (1 + LEAST_SHARE) / 2 * cheapest))
