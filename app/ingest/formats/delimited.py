"""CSV and its relatives. The dialect is found here and every type is stated: readers guess wrong."""

import codecs
import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.errors import InvalidError, counted
from app.ingest.arrow import Table
from app.ingest.formats.header import HEADER_SEARCH_ROWS, HeaderScore, find_header, header_score
from app.ingest.formats.records import Grammar, TextSource, cut_blocks, read_lines
from app.ingest.formats.text import decode
from app.ingest.limits import MAX_LINE_BYTES
from app.ingest.numbers import MISSING_SPELLINGS
from app.ingest.source import Batch, Heading
from app.ingest.store import StoredFile
from app.steps import Store

DELIMITERS = ",\t;|"


@dataclass(frozen=True)
class DelimitedSource(TextSource):
    grammar: Grammar

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        span = self.spans[block]
        data = read_lines(store, self.file, span.start, span.stop)
        if b"\r" in data:
            data = re.sub(rb"\r\r+\n", b"\n", data)
        try:
            table, ragged = self._parse(data, numeric)
        except pa.ArrowInvalid:
            table, ragged = self._parse(data, dict.fromkeys(numeric, False))

        records = len(table) + len(ragged)
        lines = span.first_line + (np.arange(records) if records == span.lines else self.grammar.record_lines(data))
        if len(lines) != records:
            raise InvalidError("malformed_row", f"The line endings after line {span.first_line:,} are mixed.")
        for row in ragged:
            if row.text.strip(f" \t\x1a{self.grammar.delimiter}"):
                raise InvalidError(
                    "malformed_row",
                    f"Line {lines[row.number - 1]:,} has {counted(row.actual_columns, 'field')}, but the header "
                    f"has {row.expected_columns:,}. Quote any field that holds the separator.",
                )
        columns = {position: table[str(position)].combine_chunks() for position in numeric}
        yield Batch(columns, np.delete(lines, [row.number - 1 for row in ragged]))

    def _parse(self, data: bytes, numeric: Mapping[int, bool]) -> tuple[Table, list[Any]]:
        ragged: list[Any] = []

        def set_aside(row: Any) -> str:
            ragged.append(row)
            return "skip"

        types = {str(position): pa.float64() if is_number else pa.string() for position, is_number in numeric.items()}
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=2 * MAX_LINE_BYTES,
                column_names=[str(position) for position in range(len(self.heading.names))],
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.grammar.delimiter,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=MISSING_SPELLINGS, check_utf8=False
            ),
        )
        return table, ragged


def open_delimited(store: Store, file: StoredFile, unit_column: str) -> DelimitedSource:
    head = read_lines(store, file, 0, 2 * MAX_LINE_BYTES)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    if not head[start:].strip():
        raise InvalidError("empty_file", "The file is empty. Upload one with a header and rows.")
    lines = head[start:].split(b"\n", HEADER_SEARCH_ROWS)[:-1]
    if not lines:
        raise InvalidError("limit_exceeded", f"Line 1 is longer than {MAX_LINE_BYTES:,} bytes, the limit.")
    texts = [decode(line, number) for number, line in enumerate(lines, 1)]

    headers = [_header_under(delimiter, texts, unit_column) for delimiter in DELIMITERS]
    header = max(headers, key=lambda each: (each.score, -each.line))

    grammar = Grammar(header.delimiter)
    start += sum(len(line) + 1 for line in lines[: header.line])
    spans = tuple(cut_blocks(store, file, grammar, start, header.line + 1))
    return DelimitedSource(file, Heading(header.names, point_is_decimal=header.delimiter != ";"), spans, grammar)


@dataclass(frozen=True)
class _Header:
    delimiter: str
    line: int
    names: tuple[str, ...]
    score: HeaderScore


def _header_under(delimiter: str, lines: list[str], unit_column: str) -> _Header:
    """The header, if the file has this delimiter."""
    rows = [_split(line, delimiter) for line in lines]
    index = find_header(rows, unit_column)
    return _Header(delimiter, index + 1, tuple(rows[index]), header_score(rows[index], unit_column))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
