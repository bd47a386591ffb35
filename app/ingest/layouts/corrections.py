"""Rows that were sent again, perhaps with other values. Which one counts never depends on their order in the file."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.errors import Notice, counted, quote, quote_all, spec_field
from app.ingest.cells.times import NO_TIME
from app.ingest.columns.parse import ParseOptions
from app.ingest.columns.roster import column, folded
from app.ingest.layouts.partition import Tally
from app.stats.arrays import Array
from app.storage.arrow import Column, Table, encode, to_numpy
from app.storage.manifest import Doubt

_LABELS = ("arm", "cluster", "interval_column")


def current_rows(rows: Table, slot: Array, options: ParseOptions, tally: Tally, units: Column | None = None) -> Table:
    """Return one row for each unit, metric and slot. Rows whose slot is negative all count.

    It is the one revised last, then the earliest event, then the one with the smallest values. Conflicts are counted
    only among `units`, if those are given.
    """
    cell = _cells(rows, slot)
    rivals = np.flatnonzero((np.bincount(cell)[cell] > 1) & (slot >= 0))
    if not len(rivals):
        return rows
    own, cell = rows.take(rivals), cell[rivals]
    revised = _times(own, "revised_at")
    contents = {position: _ranks(column(own, name)) for position, name in _compared(options).items()}
    order = np.lexsort([*reversed(contents.values()), _times(own, "timestamp"), ~revised, cell])
    _, firsts, group = np.unique(cell[order], return_index=True, return_inverse=True)
    winner = np.empty_like(order)
    winner[order] = order[firsts][group]

    tied = revised == revised[winner]
    tally.counts["revised_rows"] += int((~tied).sum())
    tally.counts["repeated_rows"] += int(tied.sum()) - len(firsts)
    if units is not None:
        tied &= to_numpy(pc.is_in(column(own, "unit"), units))
    disputed = np.zeros(len(own), bool)
    for position in contents.keys() - options.text:
        if (differs := tied & (contents[position] != contents[position][winner])).any():
            disputed[winner[differs]] = True
            tally.levels["disputed columns"].add(" ".join(options.source.heading.names[position].split()))
    if disputed.any():
        tally.counts["disputed"] += int(disputed.sum())
        tally.levels["disputed units"].add(pc.min(column(own, "unit").filter(disputed)).as_py())
    kept = np.ones(len(rows), bool)
    kept[rivals] = winner == np.arange(len(winner))
    return rows.filter(kept)


def _cells(rows: Table, slot: Array) -> Array:
    """Number the combinations of unit, metric and slot."""
    cell, _ = encode(column(rows, "unit"))
    for codes in (slot + 1, *([folded(column(rows, "metric_name"))[0]] if "metric_name" in rows.column_names else [])):
        cell, _ = encode(pa.array(cell.astype(np.int64) * (int(codes.max(initial=0)) + 1) + codes))
    return cell


def _compared(options: ParseOptions) -> dict[int, str]:
    """Return the table's columns that say what happened, by their position in the file. Numbers come first."""
    values = sorted(options.roles.values, key=lambda position: position in options.text)
    return {position: str(position) for position in values} | {
        position: key for key, position in options.roles.keys.items() if key in _LABELS
    }


def _times(rows: Table, name: str) -> Array:
    return to_numpy(column(rows, name).fill_null(NO_TIME)) if name in rows.column_names else np.zeros(len(rows), int)


def _ranks(values: Column) -> Array:
    """A blank comes last, so that a row that has the value is preferred."""
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return np.unique(to_numpy(values), return_inverse=True)[1]
    codes, labels = folded(values)
    return np.where(codes < 0, len(labels), codes)


def correction_notices(spec: DatasetSpec, options: ParseOptions, tally: Tally) -> list[Notice]:
    notices = []
    if count := tally.counts["revised_rows"]:
        message = f"Ignored: {counted(count, 'row')} that one with a later {spec_field('revised_at')} replaces."
        notices.append(Notice("revised_rows", message))
    if spec.revised_at and options.roles.where:
        message = (
            f"{spec_field('where')} is applied first, so a correction that it leaves out replaces nothing. If "
            "corrections can change that column, export only the latest rows."
        )
        notices.append(Notice("filtered_corrections", message))
    if (count := tally.counts["repeated_rows"]) and spec.event_id:
        message = f"Ignored: {counted(count, 'event')} whose {spec_field('event_id')} came earlier too."
        notices.append(Notice("repeated_events", message))
    elif count:
        message = f"Ignored: {counted(count, 'row')} with the unit, period and {spec_field('revised_at')} of another."
        notices.append(Notice("repeated_rows", message))
    return notices


def conflict_doubts(spec: DatasetSpec, tally: Tally, metrics: Collection[str]) -> list[Doubt]:
    if not (count := tally.counts["disputed"]):
        return []
    columns = sorted(tally.levels["disputed columns"])
    if spec.event_id:
        rows, chosen = f"{counted(count, 'event')} came", "The earliest counts, and at the same time the smallest"
    else:
        rows, chosen = f"{counted(count, 'row')} came", "The smallest counts"
    if spec.revised_at:
        advice = f"Their {spec_field('revised_at')} is the same, so export a finer one, or only the right rows."
    else:
        advice = (
            f"If they are corrections, set {spec_field('revised_at')} to the column that says which is the latest. "
            f"If they are separate events, {spec_field('event_id')} does not identify one."
        )
    message = (
        f"{rows} more than once with different values in {quote_all(columns)}, such as one of unit "
        f"{quote(min(tally.levels['disputed units']))}. {chosen}, which may be the wrong one. {advice}"
    )
    concerned = columns if set(columns) <= set(metrics) and not spec.metric_value else []
    return [Doubt(notice=Notice("suspected_conflicting_rows", message), metrics=concerned)]
