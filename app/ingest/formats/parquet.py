"""Parquet, a run of row groups at a time."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, quote_all
from app.ingest.formats.arrow_types import leaves, plain
from app.ingest.formats.batches import Batch, Heading
from app.ingest.formats.header import key_columns
from app.limits import require_few_parts
from app.steps import Store
from app.storage.arrow import Column
from app.storage.files import CHUNK_BYTES, StoredFile

PARQUET = b"PAR1"
BATCH_CELLS = 8_000_000
DAY_NUMBERS = range(10_957, 29_220)  # the years 2000 to 2049


@dataclass(frozen=True)
class Run:
    """The row groups of one block."""

    first_row: int
    groups: list[int]


@dataclass(frozen=True)
class ParquetSource:
    file: StoredFile
    heading: Heading
    rows: int
    runs: tuple[Run, ...]
    dates: frozenset[int]  # the columns that count days since 1970
    instants: frozenset[int] = frozenset()  # those whose times are in UTC, though their type does not say so

    @property
    def blocks(self) -> int:
        return len(self.runs)

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        run = self.runs[block]
        row = run.first_row
        with _reader(store, self.file) as reader:
            fields = list(leaves(reader.schema_arrow))
            names = list(dict.fromkeys(fields[position][0][0] for position in numeric))
            for batch in reader.iter_batches(max(1, BATCH_CELLS // len(fields)), run.groups, names, use_threads=False):
                columns = {position: self._column(batch, position, *fields[position]) for position in numeric}
                yield Batch(columns, np.arange(row, row + len(batch)))
                row += len(batch)

    def _column(self, batch: Any, position: int, path: tuple[str, ...], field: Any) -> Column:
        column = pc.struct_field(batch[path[0]], list(path[1:])) if path[1:] else batch[path[0]]
        if position in self.instants:
            return column.cast(pa.timestamp("us", "UTC"))
        return plain(column.cast(pa.int32()).cast(pa.date32()) if position in self.dates else column, field)


def open_parquet(store: Store, file: StoredFile, spec: DatasetSpec) -> ParquetSource:
    with _reader(store, file) as reader:
        fields, metadata = list(leaves(reader.schema_arrow)), reader.metadata
        names = tuple(".".join(path) for path, _ in fields)
        runs: list[Run] = []
        row = 1
        for group in range(metadata.num_row_groups):
            if rows := metadata.row_group(group).num_rows:
                if not runs or (row - runs[-1].first_row) * len(names) >= BATCH_CELLS:
                    runs.append(Run(row, []))
                runs[-1].groups.append(group)
                row += rows
        keys = key_columns(names, spec)
        times = [keys[key] for key in ("period", "timestamp", "assigned_at") if key in keys]
        numbered = (spec.first_period or "").isdigit() and len(spec.first_period or "") <= 5
        dates = [each for each in times if not numbered and _counts_days(reader, *fields[each])]
        in_utc = _int96_in_utc(reader)
        instants = [position for position, name in enumerate(names) if name in in_utc]
    notices = []
    if dates:
        listed = quote_all(names[each] for each in dates)
        message = f"Read {listed} as dates: days since 1970, as ClickHouse writes them."
        notices.append(Notice("assumed_day_numbers", message))
    if instants and spec.timezone:
        message = (
            f"Read the INT96 times in {quote_all(names[each] for each in instants)} as UTC, as Spark and Hive write "
            "them. If they are local, export them as text."
        )
        notices.append(Notice("int96_times", message))
    heading = Heading(names, "row", notices=tuple(notices))
    return ParquetSource(file, heading, row - 1, tuple(runs), frozenset(dates), frozenset(instants))


def _int96_in_utc(reader: Any) -> set[str]:
    """INT96 names no zone. Impala writes local times in it, and Arrow stores the true type beside it."""
    metadata = reader.metadata
    if "impala" in (metadata.created_by or "").lower() or b"ARROW:schema" in (metadata.metadata or {}):
        return set()
    return {column.path for column in reader.schema if column.physical_type == "INT96"}


def _counts_days(reader: Any, path: tuple[str, ...], field: Any) -> bool:
    if field.type != pa.uint16() or path[1:]:
        return False
    for batch in reader.iter_batches(columns=[field.name], use_threads=False):
        return all((bound.as_py() or 0) in DAY_NUMBERS for bound in pc.min_max(batch[0]).values())
    return False


def joints(store: Store, file: StoredFile) -> list[int]:
    """Return where further files begin, if several were joined end to end. The last footer tells only of its own."""
    with _reader(store, file) as reader:
        metadata = reader.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = (group.column(index) for group in groups for index in range(group.num_columns))
        unexplained = file.size - metadata.serialized_size - sum(chunk.total_compressed_size for chunk in chunks)
    # The earlier files can take up no more than that, which in a sound file is a few bytes.
    starts: list[int] = []
    for offset in range(0, min(unexplained, file.size), CHUNK_BYTES):
        data = file.read(store, offset, min(offset + CHUNK_BYTES, unexplained) + 12)
        for match in re.finditer(rb"\0(....)PAR1PAR1", data, re.DOTALL):
            if 0 < int.from_bytes(match[1], "little") < offset + match.start():  # the length of a footer
                starts.append(offset + match.end() - 4)
                require_few_parts(len(starts))
    return starts


@contextmanager
def _reader(store: Store, file: StoredFile) -> Iterator[Any]:
    try:
        yield pq.ParquetFile(file.open(store), buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us")
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InvalidError(
            "unreadable_file", f"The Parquet file is damaged or cut short: {quote(error, 200)}. Export it again."
        ) from None
