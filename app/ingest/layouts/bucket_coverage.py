"""Works out how many units each bucket has in each period, from absent rows and a changing `units`."""

from dataclasses import dataclass

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import Notice, counted, spec_field
from app.stats.arrays import Array

# Inactive buckets are about as common in the last period as before it. Far more absent rows there are late entry.
LIKE_INACTIVITY = 3


@dataclass(frozen=True)
class Coverage:
    sizes: Array  # by bucket
    units: Array  # (periods, buckets): those that each sum is over; zero where the bucket has no value
    varies: bool  # whether some bucket's sums are over different numbers of units
    notices: list[Notice]


def coverage_of(stated: Array, periods: range, spec: DatasetSpec) -> Coverage:
    """`stated` has the file's `units` by period and bucket, and zero where there is no row."""
    has, sizes = stated > 0, stated.max(axis=0)
    treated = np.array(periods) > 0
    varies = bool((has & (stated < sizes)).any())
    notices = _varying(stated, treated) if varies else []
    # A period that no bucket has is absent, not zero.
    absent = ~has & has.any(axis=1, keepdims=True)
    before_last = np.maximum.accumulate(has[::-1])[::-1]
    inner = absent & before_last & (np.maximum.accumulate(has) | treated[:, None])
    zeros = np.zeros_like(has)
    if inner.any() and spec.absent == "zero" and not notices:
        expected = inner.sum() / max(len(periods) - 1, 1)
        is_late = absent[-1].sum() > LIKE_INACTIVITY * expected + 5
        zeros = inner if is_late else absent
        notices.append(_inactive(int(zeros.sum()), int((absent & ~zeros).sum())))
    elif (late := int(absent[-1].sum())) and not notices:
        message = (
            f"No row for the last period in {counted(late, 'bucket')}. That was read as late entry, so those periods "
            "are missing, not zero. If their units were only inactive, give them rows of zeros."
        )
        notices.append(Notice("late_entry", message))
    if varies and not any(each.code.endswith(("active_units", "shared_buckets")) for each in notices):
        message = '"units" differs in the pre-periods of some buckets. Each period\'s sums are over its own "units".'
        notices.append(Notice("units_vary", message))
    return Coverage(sizes, np.where(zeros, sizes, stated), varies, notices)


def _varying(stated: Array, treated: Array) -> list[Notice]:
    own = stated[treated]
    if not ((own > 0) & (own < own.max(axis=0, initial=0))).any():
        return []
    if rising := int(((own > 0) & (own > np.minimum.accumulate(np.where(own > 0, own, np.inf)))).any(axis=0).sum()):
        message = (
            f'"units" rises between periods in {counted(rising, "bucket")}, so it seems to count active units. Each '
            "effect is then per active unit, which is biased if the treatment changes who is active. Count every "
            "exposed unit, in every period; `longlift sql` writes such a query."
        )
        return [Notice("suspected_active_units", message)]
    message = (
        '"units" falls between periods within buckets, as when late entrants share buckets with early ones, or only '
        "active units are counted. Observed effects are each period's sums over its own units, but slopes between "
        "periods are rough. Give each entry cohort its own buckets; `longlift sql` does."
    )
    return [Notice("suspected_shared_buckets", message)]


def _inactive(zeros: int, missing: int) -> Notice:
    found = f"Some buckets skip periods, so the query seems to omit inactive ones. Counted as zero: {zeros:,} rows."
    if missing:
        found += f" Another {missing:,}, at the ends of buckets, were read as late entry, but may be zeros too."
    advice = (
        " A bucket that was never active would be absent altogether, and its units lost. Give every bucket a row in "
        f"each period that it has reached, or set {spec_field('absent', 'missing')}."
    )
    return Notice("suspected_absent_buckets", found + advice)
