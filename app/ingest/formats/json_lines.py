"""JSON Lines. Numbers stay text until their column's role is known, so that no long id loses a digit."""

import codecs
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, quote
from app.ingest.formats.batches import Batch, Heading
from app.ingest.formats.records import Block, TextSource, cut_blocks, read_lines
from app.limits import MAX_COLUMNS, require
from app.steps import Store
from app.storage.files import StoredFile

BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class JsonLinesSource(TextSource):
    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        records, names = _records(store, self.file, self.spans[block]), self.heading.names
        while batch := list(islice(records, BATCH_CELLS // len(names))):
            columns = {
                position: pa.array([record.get(names[position]) for _, record in batch], pa.string())
                for position in numeric
            }
            yield Batch(columns, np.array([line for line, _ in batch]))


def open_json_lines(store: Store, file: StoredFile) -> JsonLinesSource:
    start = len(codecs.BOM_UTF8) if file.read(store, 0, 3) == codecs.BOM_UTF8 else 0
    spans = tuple(cut_blocks(store, file, None, range(start, file.size), 1))
    names: dict[str, Any] = {}
    for span in spans:  # a field may first appear on the last line
        for _, record in _records(store, file, span):
            names |= record
            require(len(names), MAX_COLUMNS, "columns", "Export only the fields that you need.")
    return JsonLinesSource(file, Heading(tuple(names)), spans)


def _flatten(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A nested object's fields become columns such as "properties.revenue"."""
    record: dict[str, Any] = {}
    for name, value in pairs:
        if name in record:
            raise ValueError(f"the field {quote(name)} occurs twice")
        if isinstance(value, dict):
            record |= {f"{name}.{inner}": cell for inner, cell in value.items()}
        else:
            record[name] = value if value is None or isinstance(value, str) else json.dumps(value)
    return record


_decoder = json.JSONDecoder(object_pairs_hook=_flatten, parse_float=str, parse_int=str, parse_constant=str)


def _records(store: Store, file: StoredFile, span: Block) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(read_lines(store, file, span.start, span.stop).decode().split("\n"), span.first_line):
        if not line.strip():
            continue
        try:
            record = _decoder.decode(line)
            if not isinstance(record, dict):
                raise ValueError("it is another kind of value")
            if "\\u" in line:
                json.dumps(record, ensure_ascii=False).encode()  # refuses half a surrogate pair
        except (ValueError, RecursionError) as error:
            raise InvalidError(
                "malformed_row",
                f"Line {number:,} is not one whole JSON object: {getattr(error, 'msg', error)}. Correct or remove it.",
            ) from None
        yield number, record
