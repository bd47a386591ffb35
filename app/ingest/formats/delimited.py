"""CSV and its relatives. The dialect is found here and every type is stated: readers guess wrong."""

import codecs
import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote
from app.ingest.formats.batches import MISSING_SPELLINGS, Batch, Heading, how_many
from app.ingest.formats.header import HEADER_SEARCH_ROWS, HeaderScore, find_header, header_score, key_columns
from app.ingest.formats.margins import FOOT_ROWS, count_foot_rows, is_units_row
from app.ingest.formats.records import Grammar, TextSource, cut_blocks, read_lines, with_doubled_quotes, without_header
from app.ingest.formats.text import decode
from app.limits import MAX_LINE_BYTES
from app.steps import Store
from app.storage.arrow import Table
from app.storage.files import StoredFile

DELIMITERS = ",\t;|"


@dataclass(frozen=True)
class DelimitedSource(TextSource):
    grammar: Grammar
    header: bytes

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        span = self.spans[block]
        data = read_lines(store, self.file, span.start, span.stop)
        if span.headers:
            data, _ = without_header(data, self.header)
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
        if faulty := [row for row in ragged if row.text.strip(f" \t\x1a{self.grammar.delimiter}")]:
            row = faulty[0]
            raise InvalidError(
                "malformed_row",
                f"Line {lines[row.number - 1]:,} has {counted(row.actual_columns, 'field')}, but the header "
                f"has {row.expected_columns:,}. Quote any field that holds the separator, or remove the line if "
                f"it is no data.{how_many(len(faulty), lines, 'line')}",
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


def open_delimited(store: Store, file: StoredFile, spec: DatasetSpec, place: str = "line") -> DelimitedSource:
    head = read_lines(store, file, 0, 2 * MAX_LINE_BYTES)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    if not head[start:].strip():
        raise InvalidError("empty_file", "The file is empty. Upload one with a header and rows.")
    lines = head[start:].split(b"\n", 2 * HEADER_SEARCH_ROWS)[:-1]
    if not lines:
        raise InvalidError("limit_exceeded", f"Line 1 is longer than {MAX_LINE_BYTES:,} bytes, the limit.")
    texts = [decode(line, number) for number, line in enumerate(lines, 1)]

    headers = [_header_under(delimiter, texts[:HEADER_SEARCH_ROWS], spec) for delimiter in DELIMITERS]
    header = max(headers, key=lambda each: (each.score, -each.line))
    keys, notices = key_columns(header.names, spec), []
    rows = [_split(text, header.delimiter) for text in texts[header.line :]]
    above = header.line
    first = next((index for index, row in enumerate(rows) if "".join(row).strip()), None)
    if first is not None and is_units_row(rows[first], rows[first + 1 : first + 21], keys):
        above += first + 1
        message = (
            f"Skipped {place} {above:,}, under the header, as units of measure: {quote(texts[above - 1].strip())}."
        )
        notices.append(Notice("units_row", message))
    start += sum(len(line) + 1 for line in lines[:above])

    sample = rows[: -FOOT_ROWS - 1]  # short of the foot, in a small file
    foot = _foot(store, file, start, header.delimiter, sample, keys)
    grammar, text = Grammar(header.delimiter), lines[header.line - 1].rstrip(b"\r")
    try:
        spans = tuple(cut_blocks(store, file, grammar, range(start, file.size - len(foot)), above + 1, text))
    except InvalidError as error:
        if error.code != "malformed_row" or not (copy := with_doubled_quotes(store, file, header.delimiter)):
            raise
        source = open_delimited(store, copy, spec, place)
        notice = Notice("backslash_quotes", 'In quoted fields, \\" was read as a quote, as Spark writes it.')
        return replace(source, heading=replace(source.heading, notices=(notice, *source.heading.notices)))
    if foot:
        message = f"Skipped the totals at the foot, from {quote(foot.decode(errors='replace').splitlines()[0])} on."
        notices.append(Notice("total_row", message))
    if copies := sum(span.headers for span in spans):
        notices.append(Notice("repeated_header", f"Skipped {counted(copies, 'repeat')} of the header."))
    heading = Heading(header.names, place, header.delimiter != ";", tuple(notices))
    return DelimitedSource(file, heading, spans, grammar, text)


def _foot(
    store: Store, file: StoredFile, start: int, delimiter: str, sample: list[list[str]], keys: dict[str, int]
) -> bytes:
    """Return the end of the file, from its first row of totals."""
    begin = max(start, file.size - 2**18)
    tail = file.read(store, begin, file.size)
    lines = tail.rstrip(f" \t\r\n\x1a{delimiter}".encode()).split(b"\n")
    whole = lines[begin > start :][-HEADER_SEARCH_ROWS:]
    rows = [_split(line.decode(errors="replace"), delimiter) for line in whole]
    count = count_foot_rows(rows, sample if len(lines) > len(whole) else [], keys)
    if not count or any(line.count(b'"') % 2 for line in lines[-count:]):  # or inside a quoted field
        return b""
    return tail[sum(len(line) + 1 for line in lines[:-count]) :]


@dataclass(frozen=True)
class _Header:
    delimiter: str
    line: int
    names: tuple[str, ...]
    score: HeaderScore


def _header_under(delimiter: str, lines: list[str], spec: DatasetSpec) -> _Header:
    """Return the header, if the file has this delimiter."""
    rows = [_split(line, delimiter) for line in lines]
    index = find_header(rows, spec)
    return _Header(delimiter, index + 1, tuple(rows[index]), header_score(rows[index], spec))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
