"""Parquet, a run of row groups at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.errors import InvalidError, quote
from app.ingest.arrow import Column
from app.ingest.source import Batch, Heading
from app.ingest.store import StoredFile
from app.steps import Store

BATCH_CELLS = 8_000_000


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

    @property
    def blocks(self) -> int:
        return len(self.runs)

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        run = self.runs[block]
        row = run.first_row
        names = {position: self.heading.names[position] for position in numeric}
        with _reader(store, self.file) as reader:
            size = BATCH_CELLS // len(self.heading.names)
            for batch in reader.iter_batches(size, run.groups, list(names.values()), use_threads=False):
                columns = {position: _plain(batch[name], name) for position, name in names.items()}
                yield Batch(columns, np.arange(row, row + len(batch)))
                row += len(batch)


def open_parquet(store: Store, file: StoredFile) -> ParquetSource:
    with _reader(store, file) as reader:
        names, metadata = tuple(reader.schema_arrow.names), reader.metadata
        runs: list[Run] = []
        row = 1
        for group in range(metadata.num_row_groups):
            if not runs or (row - runs[-1].first_row) * len(names) >= BATCH_CELLS:
                runs.append(Run(row, []))
            runs[-1].groups.append(group)
            row += metadata.row_group(group).num_rows
        return ParquetSource(file, Heading(names, "row"), metadata.num_rows, tuple(runs))


@contextmanager
def _reader(store: Store, file: StoredFile) -> Iterator[Any]:
    try:
        yield pq.ParquetFile(file.open(store), buffer_size=2**20, pre_buffer=False)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InvalidError(
            "unreadable_file", f"The Parquet file is damaged or cut short: {quote(error, 200)}. Export it again."
        ) from None


def _plain(column: Column, name: str) -> Column:
    """Numbers, times or text; whatever else a cell may be becomes text."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode(), name)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        text = pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())
    return text
