"""Reads one block of a file into typed rows, and splits them among partitions by unit."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.errors import spec_field
from app.ingest.cells.labels import read_labels, value_key, without_words_for_blank
from app.ingest.cells.numbers import count_number_like, read_numbers
from app.ingest.cells.times import DAY, NO_TIME, SECOND, read_times
from app.ingest.cells.zones import to_local, zone_of
from app.ingest.columns.ids import loosened
from app.ingest.columns.roles import Roles
from app.ingest.formats import Source
from app.ingest.formats.batches import Batch, CellLocation, Cells
from app.limits import MAX_ARMS, MAX_HISTORY_ARMS, MAX_LEVELS, MAX_METRICS, MAX_PERIODS, require
from app.stats.arrays import Array, fraction
from app.steps import Store
from app.storage import arrow
from app.storage.arrow import Column, Table, encode, narrow, stable_hash, to_numpy
from app.text import fold

# Keys with few distinct values, which are interpreted once the whole file has been seen.
_LABEL_LIMITS = {"arm": MAX_ARMS, "period": MAX_PERIODS, "metric_name": MAX_METRICS, "interval_column": MAX_LEVELS}
_SPELLINGS_PER_LABEL = 8
_MAY_BE_BLANK = ("arm", "event_id", "interval_column", "revised_at")
EXAMPLES = 1000  # of a column's values, kept from each batch for messages


@dataclass
class ParseReport:
    """What blocks showed, beyond their rows."""

    rows: int = 0
    cells: dict[tuple[str, str], CellLocation] = field(default_factory=dict)  # the first of each topic and subject
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)

    def record(self, topic: str, subject: object, location: CellLocation | None) -> None:
        if location:
            key = topic, str(subject)
            self.cells[key] = min(location, self.cells.get(key, location))

    def first_cells(self, topic: str) -> dict[str, CellLocation]:
        return {subject: location for (key, subject), location in self.cells.items() if key == topic}

    def subjects(self, topic: str) -> list[str]:
        return sorted(subject for key, subject in self.counts if key == topic)

    def merge(self, other: "ParseReport") -> None:
        self.rows += other.rows
        self.counts.update(other.counts)
        for (topic, subject), location in other.cells.items():
            self.record(topic, subject, location)


@dataclass(frozen=True)
class ParseOptions:
    """How a file is to be read. What the whole file shows may call for other options."""

    source: Source
    roles: Roles
    folder: str
    partitions: int = 1
    text: frozenset[int] = frozenset()  # the value columns that are not numbers
    worded: frozenset[int] = frozenset()  # those of yes and no: numbers if they are metrics, else text
    decimal: str = "."
    day_first: bool = False
    timezone: str | None = None
    arms: dict[str, str | None] = field(default_factory=dict)  # what to read in place of some labels
    loose_ids: bool = False

    @property
    def categories(self) -> frozenset[int]:
        """Return the value columns that, as covariates, are not numbers."""
        return self.text | self.worded

    def partition_folder(self, partition: int) -> str:
        return f"{self.folder}/{partition}"

    def rows_of(self, store: Store, partition: int) -> Table | None:
        pieces = [arrow.load(piece) for _, piece in sorted(store.get(self.partition_folder(partition)).items())]
        if not pieces:
            return None
        return pa.concat_tables(pieces, promote_options="permissive").unify_dictionaries().combine_chunks()


def probe(store: Store, options: ParseOptions) -> ParseReport:
    """Return what the first rows show, as a first guess at how to read the rest."""
    report = ParseReport()
    for batch in options.source.read(store, 0, _wanted_columns(options)):
        _parse_batch(batch, options, report)
        break
    return report


def partition_block(store: Store, options: ParseOptions, block: int) -> ParseReport:
    report = ParseReport()
    for index, batch in enumerate(options.source.read(store, block, _wanted_columns(options))):
        table = _parse_batch(batch, options, report)
        hashes = stable_hash(table[options.roles.subject].combine_chunks())
        partition = (fraction(hashes) * options.partitions).astype(np.uint16)
        sizes = np.bincount(partition)
        table = table.take(np.argsort(partition, kind="stable"))
        pieces = {}
        for number, (size, end) in enumerate(zip(sizes, sizes.cumsum(), strict=True)):
            if size:
                name = f"{block:06}.{index:06}"
                pieces[options.partition_folder(number), name] = arrow.dump(table.slice(end - size, size), "lz4")
        store.put(pieces)
    return report


def _wanted_columns(options: ParseOptions) -> dict[int, bool]:
    """Tell, by position, whether the format may read the column as numbers itself."""
    plain = options.decimal == "." and options.source.heading.point_is_decimal
    values = {position: plain and position not in options.categories for position in options.roles.values}
    roles = options.roles
    labels = [*roles.keys.values(), *roles.identifiers, *([] if roles.experiment is None else [roles.experiment])]
    return dict.fromkeys(labels, False) | values | dict.fromkeys(roles.where, False)


def _selected(batch: Batch, options: ParseOptions, report: ParseReport) -> Batch:
    """Return the rows that `where` keeps. The others are not parsed, so their faults do not matter."""
    kept = np.ones(len(batch.lines), bool)
    for position, values in options.roles.where.items():
        codes, labels = encode(read_labels(_cells(batch, position, options)))
        wanted, keys = set(map(value_key, values)), [value_key(label) for label in labels.to_pylist()]
        kept &= np.array([*(key in wanted for key in keys), False])[codes]
        report.counts.update((f"where {position}", key) for key in {*keys[:EXAMPLES], *wanted.intersection(keys)})
    report.counts["filtered", ""] += int((~kept).sum())
    columns = {position: column.filter(kept) for position, column in batch.columns.items()}
    return replace(batch, columns=columns, lines=batch.lines[kept])


def _cells(batch: Batch, position: int, options: ParseOptions) -> Cells:
    heading = options.source.heading
    return Cells(heading.names[position].strip(), batch.columns[position], batch.lines, heading.place)


def _parse_batch(batch: Batch, options: ParseOptions, report: ParseReport) -> Table:
    if options.roles.where:
        batch = _selected(batch, options, report)

    def cells(position: int) -> Cells:
        return _cells(batch, position, options)

    columns = {key: _parse_key(key, cells(position), options, report) for key, position in options.roles.keys.items()}
    for position in options.roles.values:
        columns[str(position)] = _parse_values(cells(position), position, options, report)
    for position in sorted(options.worded):
        columns[f"words {position}"] = read_labels(cells(position))

    filled = np.ones(len(batch.lines), bool)
    if columns[options.roles.subject].null_count:
        filled = np.logical_or.reduce([~to_numpy(column.is_null(nan_is_null=True)) for column in columns.values()])
        if options.roles.may_be_anonymous:
            anonymous = filled & to_numpy(columns["unit"].is_null())
            report.counts["anonymous", ""] += int(anonymous.sum())
            filled &= ~anonymous
    if "assigned_at" in columns and "arm" in columns:
        timeless = columns["assigned_at"].is_null()
        columns["arm"] = pc.if_else(timeless, without_words_for_blank(columns["arm"]), columns["arm"])
        unassigned = filled & to_numpy(columns["arm"].is_null())
        report.counts["unassigned", ""] += int(unassigned.sum())
        filled &= ~unassigned
    for key, position in options.roles.keys.items():
        if columns[key].null_count and key not in _MAY_BE_BLANK:
            blank = filled & to_numpy(columns[key].is_null())
            cells(position).refuse(blank, "missing_value", f"is blank, but every row needs its {key}.")
        if key in _LABEL_LIMITS:
            limit = MAX_HISTORY_ARMS if key == "arm" and "experiment" in columns else _LABEL_LIMITS[key]
            columns[key] = _record_labels(key, columns[key], cells(position), limit, report)

    for position in options.roles.identifiers:
        columns[f"id {position}"] = batch.columns[position].cast(pa.string())
    if options.roles.experiment is not None:
        names = pc.unique(read_labels(cells(options.roles.experiment))).drop_null()
        report.counts.update(("experiment", name) for name in names[:EXAMPLES].to_pylist())

    report.rows += int(filled.sum())
    table = pa.table(columns | {"line": batch.lines.astype(np.uint32)})
    return table if filled.all() else table.filter(filled)


def _parse_key(key: str, cells: Cells, options: ParseOptions, report: ParseReport) -> Column:
    if key in ("timestamp", "assigned_at"):
        return _parse_times(cells, options, report)
    if key == "revised_at":
        return _parse_revisions(cells, options, report)
    labels = read_labels(cells, is_id=key in ("unit", "bucket", "cluster", "event_id"))
    if key == "arm" and options.arms:
        codes, distinct = encode(labels)
        respelled = [*(options.arms.get(label, label) for label in distinct.to_pylist()), None]
        return pa.array(respelled, pa.string()).take(codes % len(respelled))
    if key == "event_id":
        return without_words_for_blank(labels)
    return loosened(labels) if key == "unit" and options.loose_ids else labels


def _parse_times(cells: Cells, options: ParseOptions, report: ParseReport) -> Column:
    zone = zone_of(options.timezone)
    times = read_times(cells, options.day_first, zone)
    for clue, location in times.clues.items():
        report.record("date", clue, location)
    known = times.values != NO_TIME
    clock: Array = to_local(times.values[known], zone) % DAY
    report.counts.update({("time", "rounded"): times.rounded, ("time", "with_clock"): int(np.count_nonzero(clock))})
    report.counts.update(("clock", str(each)) for each in np.unique(clock[:: len(clock) // 1000 + 1])[:3])
    return pa.array(times.values, mask=~known)


def _parse_revisions(cells: Cells, options: ParseOptions, report: ParseReport) -> Column:
    """A revision is a time, or a number too small to be one: a version."""
    versions = pa.nulls(len(cells.lines), pa.int64())
    if not pa.types.is_timestamp(cells.values.type):
        texts = read_labels(cells)
        is_version = pc.match_substring_regex(texts, r"^\d{1,7}(\.\d*)?$")
        numbers = pc.if_else(is_version, texts, None).cast(pa.float64())
        versions = pc.multiply(numbers, SECOND).cast(pa.int64(), safe=False)
        cells = replace(cells, values=pc.if_else(is_version, None, texts))
    times = read_times(cells, options.day_first, zone_of(options.timezone))
    for clue in ("day_first", "month_first", "either"):
        report.record("date", clue, times.clues.get(clue))
    return pc.coalesce(versions, pa.array(times.values, mask=times.values == NO_TIME))


def _parse_values(cells: Cells, position: int, options: ParseOptions, report: ParseReport) -> Column:
    numbers = read_numbers(cells, options.decimal)
    report.record("not_a_number", position, numbers.refused)
    report.counts.update({("not_a_number", str(position)): numbers.refusals, ("read", str(position)): len(cells.lines)})
    for clue, location in numbers.clues.items():
        report.record(f"decimal {position}", clue, location)
    if position not in options.text:
        return pa.array(narrow(numbers.values))
    number_like, filled = count_number_like(cells.values)
    report.counts.update({("number_like", str(position)): number_like, ("filled", str(position)): filled})
    return read_labels(cells)


def _record_labels(key: str, labels: Column, cells: Cells, limit: int, report: ParseReport) -> Column:
    """Note each distinct label with its first row and its count, and keep the column as codes."""
    encoded = pc.dictionary_encode(labels)
    codes, distinct = encode(encoded)
    if len(distinct) > limit * _SPELLINGS_PER_LABEL:
        require(len(distinct), limit, f"{key} values", f"Check that {spec_field(key)} names the right column.")
    # Codes count up in order of first appearance.
    first_rows = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(distinct)))
    counts = np.bincount(codes + 1, minlength=1)[1:]
    for label, row, count in zip(distinct.to_pylist(), first_rows, counts, strict=True):
        report.record(key, label, CellLocation(int(cells.lines[row]), cells.place, cells.name, label))
        report.counts[key, label] += int(count)
    return encoded.cast(pa.dictionary(pa.int16(), pa.string()))


def spellings(report: ParseReport, key: str) -> dict[str, str]:
    """Return each label's commonest spelling, by its folded form."""
    counts = Counter({label: count for (topic, label), count in sorted(report.counts.items()) if topic == key})
    return {fold(label): label for label, _ in reversed(counts.most_common())}
