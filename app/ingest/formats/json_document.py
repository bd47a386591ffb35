"""JSON that is not a record to a line: an array, or an object that wraps one. It is written out as JSON Lines."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from app.errors import InvalidError, Notice, quote, quote_all
from app.ingest.formats.json_lines import JsonLinesSource, open_json_lines
from app.ingest.formats.text import NotUtf8Error
from app.limits import MAX_DEPTH, MAX_JSON_OBJECT_BYTES, MAX_LINE_BYTES, Allowance, require
from app.steps import Store
from app.storage.files import FileWriter, StoredFile

_ROWS = ("data", "rows", "records", "results", "result", "items", "values", "value", "events")
_NAMES = ("columns", "fields", "header", "headers", "meta")
_MORE = ("hasmore", "next", "nextpage", "nextcursor", "nextpagetoken", "nexttoken")
_ADVICE = "Export JSON Lines: an object on each line."
_SPACE = re.compile(r"\s*")
_decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_document(store: Store, file: StoredFile) -> bool:
    """Tell whether the first object of a file is all there is, or runs over several lines."""
    first, _, rest = file.read(store, 0, 2 * MAX_LINE_BYTES).strip().partition(b"\n")
    return not rest or not (
        first.rstrip().endswith(b"}") or (rest.lstrip().startswith(b"{") and first[-1:] not in b"[,\r")
    )


def open_json_document(store: Store, file: StoredFile, allowance: Allowance) -> JsonLinesSource:
    text, notices = _Text(store, file), list[Notice]()
    writer = FileWriter(store, f"{file.folder}/lines")
    try:
        rows = _array_items(text) if text.peek() == "[" else _wrapped_rows(text, notices)
        for record in _as_records(rows):
            line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
            allowance.spend(len(line))
            writer.write(line)
    except RecursionError:
        raise InvalidError("limit_exceeded", f"The JSON is nested too deeply. {_ADVICE}") from None
    source = open_json_lines(store, writer.close())
    return replace(source, heading=replace(source.heading, place="record", notices=tuple(notices)))


class _Text:
    """JSON values one after another, with little of the file in memory."""

    def __init__(self, store: Store, file: StoredFile) -> None:
        self._chunks, self.size = file.chunks(store), file.size
        self._utf8 = codecs.getincrementaldecoder("utf-8-sig")()
        self._text, self._position, self._line = "", 0, 1

    def peek(self) -> str:
        """Return the next character that is no space, or none at the end."""
        while True:
            space = _SPACE.match(self._text, self._position)
            self._position = space.end() if space else self._position
            if self._position < len(self._text) or not self._read_on():
                return self._text[self._position : self._position + 1]

    def take(self, mark: str) -> bool:
        found = self.peek() == mark
        self._position += found
        return found

    def value(self, longest: int) -> Any:
        self.peek()
        while len(self._text) - self._position <= longest and self._read_on():
            pass
        try:
            value, self._position = _decoder.raw_decode(self._text, self._position)
        except json.JSONDecodeError as error:
            require(error.pos - self._position, longest, "bytes in one JSON value", _ADVICE)
            self._position = error.pos
            raise self.malformed(error.msg) from None
        return value

    def malformed(self, why: str) -> InvalidError:
        line = self._line + self._text.count("\n", 0, self._position)
        return InvalidError("malformed_row", f"Line {line:,} is not valid JSON, or the file is cut short: {why}.")

    def _read_on(self) -> bool:
        chunk = next(self._chunks, b"")
        if chunk:
            self._line += self._text.count("\n", 0, self._position)
            self._text, self._position = self._text[self._position :], 0
            try:
                self._text += self._utf8.decode(chunk)
            except UnicodeDecodeError as error:
                raise NotUtf8Error(self._line + self._text.count("\n") + chunk.count(b"\n", 0, error.start)) from None
        return bool(chunk)


def _array_items(text: _Text) -> Iterator[Any]:
    """Yield the items of one array, or of several that stand end to end. An array of plain values is itself a row."""
    while text.take("["):
        is_row, cells = text.peek() not in "{[", []
        while not text.take("]"):
            item = text.value(MAX_LINE_BYTES)
            if is_row:
                cells.append(item)
                require(len(cells), MAX_LINE_BYTES, "values in a row", _ADVICE)
            else:
                yield item
            if not text.take(",") and text.peek() != "]":
                raise text.malformed("Expecting ',' or ']'")
        if cells:
            yield cells
    if text.peek():
        raise text.malformed("Extra data")


def _as_records(rows: Iterable[Any]) -> Iterator[dict[str, Any]]:
    """Where the rows are arrays, the first holds the names."""
    names: list[str] | None = None
    for number, row in enumerate(rows, 1):
        if isinstance(row, dict):
            yield row
        elif isinstance(row, list) and number == 1:
            names = list(map(str, row))
            if len(set(names)) < len(names):
                raise InvalidError("invalid_header", f"The first row must name each column once: {quote_all(names)}.")
        elif isinstance(row, list) and names and len(row) == len(names):
            yield dict(zip(names, row, strict=True))
        else:
            raise InvalidError(
                "malformed_row",
                f"Item {number:,} of the JSON array is not an object, nor an array as long as the first.",
            )


def _wrapped_rows(text: _Text, notices: list[Notice]) -> Iterator[Any]:
    require(text.size, MAX_JSON_OBJECT_BYTES, "bytes in one JSON object", _ADVICE)
    document = text.value(MAX_JSON_OBJECT_BYTES)
    if text.peek():  # records that were printed over several lines each
        yield document
        while text.take(",") or text.peek():
            yield text.value(MAX_LINE_BYTES)
        return
    fields = dict(_fields(document, ()))
    tables = [path for path, value in fields.items() if isinstance(value, list) and _holds_rows(path, value)]
    tables = [path for path in tables if path[-1].lower() in _ROWS] or tables
    if len(tables) > 1:
        found = quote_all(".".join(path) for path in tables)
        raise InvalidError("unreadable_file", f"The JSON holds several arrays of rows: {found}. Upload one of them.")
    if not tables:
        yield from _by_column(document)
        return
    for path, value in fields.items():
        if path[-1].lower().replace("_", "") in _MORE and value not in (None, False, "", "0"):
            message = (
                f"The JSON has {quote('.'.join(path))} set, so it may be one page of several. Send each as a part."
            )
            notices.append(Notice("suspected_partial_file", message))
    rows = fields[tables[0]]
    headers = [value for path, value in fields.items() if path[-1].lower() in _NAMES and isinstance(value, list)]
    if rows and isinstance(rows[0], list) and headers:
        yield [each.get("name") if isinstance(each, dict) else each for each in headers[0]]
    yield from rows


def _holds_rows(path: tuple[str, ...], items: list[Any]) -> bool:
    key = path[-1].lower()
    return key not in _NAMES and isinstance(items[0], dict | list) if items else key == "data"


def _fields(document: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    require(len(path), MAX_DEPTH, "levels of nesting", _ADVICE)
    for key, value in document.items():
        if isinstance(value, dict):
            yield from _fields(value, (*path, key))
        else:
            yield (*path, key), value


def _by_column(document: dict[str, Any]) -> Iterator[Any]:
    """Read an array for each column, or an object by row as pandas writes. Anything else is one record."""
    columns = list(document.values())
    if all(isinstance(each, list) and len(each) == len(columns[0]) for each in columns):
        yield list(document)
        yield from map(list, zip(*columns, strict=True))
    elif not all(isinstance(each, dict) and each.keys() == columns[0].keys() for each in columns):
        yield document
    elif all(map(str.isdigit, document)):
        yield from columns
    else:
        yield from ({name: column[row] for name, column in document.items()} for row in columns[0])
