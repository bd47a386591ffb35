"""Events that seem to have been sent more than once, where no id tells."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.errors import Notice, counted, quote, spec_field
from app.ingest.columns.roster import column
from app.stats.arrays import Array
from app.storage.arrow import Table, encode, mix, to_numpy

# Fewer identical rows than this are common among true events, and move no answer much.
REPEATED_SHARE = 0.02


def identical_rows(events: Table, rows: Array, unit: Array) -> Array:
    """Return which of some rows are the same as an earlier one in all that was read."""
    # Few share a unit and a time, and only those need their other columns compared.
    moments = mix(unit.astype(np.uint64)) + to_numpy(column(events, "timestamp"))[rows].view(np.uint64)
    ordered = np.sort(moments)
    shared = to_numpy(pc.is_in(pa.array(moments), pa.array(ordered[1:][ordered[1:] == ordered[:-1]])))
    identical = np.zeros(len(rows), bool)
    if shared.any():
        identical[shared] = _seen_before(events.take(rows[shared]))
    return identical


def _seen_before(events: Table) -> Array:
    hashes = np.zeros(len(events), np.uint64)
    for name in events.drop_columns("line").column_names:
        values = column(events, name)
        is_number = pa.types.is_integer(values.type) or pa.types.is_floating(values.type)
        numbers = to_numpy(values) if is_number else encode(values)[0]
        hashes = mix(hashes + numbers.astype(float if numbers.dtype.kind == "f" else np.int64).view(np.uint64) + 1)
    codes, _ = encode(pa.array(hashes))
    # Codes count up in order of first appearance.
    return np.asarray(codes <= np.maximum.accumulate(np.r_[-1, codes[:-1]]))


def suspect_repeats(counts: Counter[str], labels: dict[str, str], *, telling: bool) -> list[Notice]:
    """Unless ids or exact times are `telling`, true events coincide too: then only a lopsided share is odd."""
    repeats = {arm: counts[f"identical {arm}"] for arm in labels}
    shares = {arm: repeats[arm] / counts[f"rows {arm}"] for arm in labels if counts[f"rows {arm}"]}
    if not shares:
        return []
    worst = max(shares, key=shares.__getitem__)
    lopsided = repeats[worst] >= 10 and shares[worst] > 4 * min(shares.values())
    if shares[worst] < REPEATED_SHARE or not (telling or lopsided):
        return []
    message = (
        f"Counted in full: {counted(sum(repeats.values()), 'event')} identical to an earlier one, or "
        f"{shares[worst]:.0%} of those in {quote(labels[worst])}. If they are duplicates, set "
        f"{spec_field('event_id')} to the column that identifies an event, or remove them."
    )
    return [Notice("suspected_duplicate_events", message)]
