"""Reads one block of a file into typed rows, and deals them to partitions by unit."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import arrow
from app.ingest.arrow import Column, Table, encode, narrow, stable_hash, to_numpy
from app.ingest.labels import read_labels
from app.ingest.limits import MAX_ARMS, MAX_METRICS, MAX_PERIODS, require
from app.ingest.numbers import count_number_like, read_numbers
from app.ingest.roles import Roles
from app.ingest.source import Batch, Cells, Sighting, Source, fold
from app.ingest.store import Store
from app.ingest.times import NO_TIME, read_times
from app.stats.arrays import fraction

# Keys with few distinct values, which are interpreted once the whole file has been seen.
_LABEL_LIMITS = {"arm": MAX_ARMS, "period": MAX_PERIODS, "metric_name": MAX_METRICS}
_SPELLINGS_PER_LABEL = 8


@dataclass
class Findings:
    """What blocks showed, beyond their rows."""

    rows: int = 0
    firsts: dict[tuple[str, str], Sighting] = field(default_factory=dict)  # by topic and subject
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)

    def saw(self, topic: str, subject: object, sighting: Sighting | None) -> None:
        if sighting:
            key = topic, str(subject)
            self.firsts[key] = min(sighting, self.firsts.get(key, sighting))

    def about(self, topic: str) -> dict[str, Sighting]:
        return {subject: sighting for (key, subject), sighting in self.firsts.items() if key == topic}

    def absorb(self, other: "Findings") -> None:
        self.rows += other.rows
        self.counts.update(other.counts)
        for (topic, subject), sighting in other.firsts.items():
            self.saw(topic, subject, sighting)


@dataclass(frozen=True)
class Reading:
    """How a file is to be read. What the whole file shows may call for another reading."""

    source: Source
    roles: Roles
    folder: str
    partitions: int = 1
    text: frozenset[int] = frozenset()
    decimal: str = "."
    day_first: bool = False

    def partition_folder(self, partition: int) -> str:
        return f"{self.folder}/{partition}"

    def rows_of(self, store: Store, partition: int) -> Table | None:
        pieces = [arrow.load(piece) for _, piece in sorted(store.get(self.partition_folder(partition)).items())]
        if not pieces:
            return None
        return pa.concat_tables(pieces, promote_options="permissive").unify_dictionaries().combine_chunks()


def probe(store: Store, reading: Reading) -> Findings:
    """What the first rows show, as a first guess at how to read the rest."""
    findings = Findings()
    for batch in reading.source.read(store, 0, _wanted(reading)):
        _typed(batch, reading, findings)
        break
    return findings


def deal_block(store: Store, reading: Reading, block: int) -> Findings:
    findings = Findings()
    for index, batch in enumerate(reading.source.read(store, block, _wanted(reading))):
        table = _typed(batch, reading, findings)
        hashes = stable_hash(table["unit"].combine_chunks())
        partition = (fraction(hashes) * reading.partitions).astype(np.uint16)
        sizes = np.bincount(partition)
        table = table.take(np.argsort(partition, kind="stable"))
        pieces = {}
        for number, (size, end) in enumerate(zip(sizes, sizes.cumsum(), strict=True)):
            if size:
                name = f"{block:06}.{index:06}"
                pieces[reading.partition_folder(number), name] = arrow.dump(table.slice(end - size, size), "lz4")
        store.put(pieces)
    return findings


def _wanted(reading: Reading) -> dict[int, bool]:
    plain = reading.decimal == "." and reading.source.heading.point_is_decimal
    values = {position: plain and position not in reading.text for position in reading.roles.values}
    return dict.fromkeys(reading.roles.keys.values(), False) | values


def _typed(batch: Batch, reading: Reading, findings: Findings) -> Table:
    heading = reading.source.heading

    def cells(position: int) -> Cells:
        return Cells(heading.names[position].strip(), batch.columns[position], batch.lines, heading.place)

    columns = {key: _key(key, cells(position), reading, findings) for key, position in reading.roles.keys.items()}
    for position in reading.roles.values:
        columns[str(position)] = _values(cells(position), position, reading, findings)

    filled = np.ones(len(batch.lines), bool)
    if columns["unit"].null_count:
        filled = np.logical_or.reduce([~to_numpy(column.is_null(nan_is_null=True)) for column in columns.values()])
        if reading.roles.may_be_anonymous:
            anonymous = filled & to_numpy(columns["unit"].is_null())
            findings.counts["anonymous", ""] += int(anonymous.sum())
            filled &= ~anonymous
    for key, position in reading.roles.keys.items():
        if columns[key].null_count:
            blank = filled & to_numpy(columns[key].is_null())
            cells(position).refuse(blank, "missing_value", f"is blank, but every row needs its {key}.")
        if key in _LABEL_LIMITS:
            columns[key] = _listed(key, columns[key], cells(position), findings)

    findings.rows += int(filled.sum())
    table = pa.table(columns | {"line": batch.lines.astype(np.uint32)})
    return table if filled.all() else table.filter(filled)


def _key(key: str, cells: Cells, reading: Reading, findings: Findings) -> Column:
    if key not in ("timestamp", "assigned_at"):
        return read_labels(cells, is_id=key in ("unit", "cluster"))
    times = read_times(cells, reading.day_first)
    for clue, sighting in times.clues.items():
        findings.saw("date", clue, sighting)
    return pa.array(times.values, mask=times.values == NO_TIME)


def _values(cells: Cells, position: int, reading: Reading, findings: Findings) -> Column:
    numbers = read_numbers(cells, reading.decimal)
    findings.saw("not_a_number", position, numbers.refused)
    for clue, sighting in numbers.clues.items():
        findings.saw(f"decimal {position}", clue, sighting)
    if position not in reading.text:
        return pa.array(narrow(numbers.values))
    number_like, filled = count_number_like(cells.values)
    findings.counts.update({("number_like", str(position)): number_like, ("filled", str(position)): filled})
    return read_labels(cells)


def _listed(key: str, labels: Column, cells: Cells, findings: Findings) -> Column:
    """Note each distinct label with its first row and its count, and keep the column as codes."""
    encoded = pc.dictionary_encode(labels)
    codes, distinct = encode(encoded)
    limit = _LABEL_LIMITS[key]
    if len(distinct) > limit * _SPELLINGS_PER_LABEL:
        require(len(distinct), limit, f"{key} values", f'Check that "{key}" names the right column.')
    # Codes count up in order of first appearance.
    first_rows = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(distinct)))
    counts = np.bincount(codes + 1, minlength=1)[1:]
    for label, row, count in zip(distinct.to_pylist(), first_rows, counts, strict=True):
        findings.saw(key, label, Sighting(int(cells.lines[row]), cells.place, cells.name, label))
        findings.counts[key, label] += int(count)
    return encoded.cast(pa.dictionary(pa.int16(), pa.string()))


def spellings(findings: Findings, key: str) -> dict[str, str]:
    """Each label's commonest spelling, by its folded form."""
    counts = Counter({label: count for (topic, label), count in sorted(findings.counts.items()) if topic == key})
    return {fold(label): label for label, _ in reversed(counts.most_common())}
