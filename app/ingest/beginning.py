"""The first rows of a file that may be cut anywhere, read in memory by the readers of uploads."""

import codecs
import io
import json
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
from pydantic_core import from_json

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, TooLargeError
from app.ingest.columns.roles import Columns
from app.ingest.formats import open_source
from app.ingest.formats.feather import ARROW_MAGICS
from app.ingest.formats.packed import _COMPRESSIONS, _DAMAGE, ZIP
from app.ingest.formats.parquet import PARQUET
from app.ingest.formats.text import evident_encoding
from app.ingest.formats.xls import XLS
from app.storage.files import CHUNK_BYTES, FileWriter

TEXT_BYTES = 2**20
MAX_CELLS = 300_000
MAX_HELD_BYTES = 96 * 2**20
MAX_ZIPPED_BYTES = 48 * 2**20  # once unpacked; a workbook is parsed whole


@dataclass(frozen=True)
class Beginning:
    cells: dict[str, list[str | None]]  # by column
    notices: tuple[Notice, ...]


def read_beginning(data: bytes, spec: DatasetSpec, part: str) -> Beginning:
    start = _decompressed(data)
    if _is_read_whole(start):
        return _read_whole(data, spec, part)
    text = _whole_records(start)
    try:
        return _read(text, spec, part)
    except InvalidError as error:
        if error.code != "malformed_row" or text.count(b'"') % 2 == 0:
            raise
        return _read(_before_open_quote(text), spec, part)


def _is_read_whole(start: bytes) -> bool:
    return start.startswith((PARQUET, ZIP, XLS, *ARROW_MAGICS)) or start[257:262] == b"ustar"


def _read_whole(data: bytes, spec: DatasetSpec, part: str) -> Beginning:
    with suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_ZIPPED_BYTES:
            raise _too_large()
    try:
        return _read(data, spec, part)
    except InvalidError as error:
        if error.code != "unreadable_file":
            raise
        advice = "A preview of Parquet, Feather, a workbook or an archive needs the whole file."
        raise InvalidError(error.code, f"{error.marked} {advice}") from None


def _too_large() -> TooLargeError:
    return TooLargeError("too_large_to_preview", "The file unpacks to too much for a preview. It can be uploaded.")


def _decompressed(data: bytes) -> bytes:
    """Return the start of what the file holds, up to where its compression breaks off."""
    opener = next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, data)), None)
    if opener is None:
        return data[:TEXT_BYTES]
    start = bytearray()
    with suppress(*_DAMAGE), opener(io.BytesIO(data)) as stream:
        while len(start) < TEXT_BYTES and (piece := stream.read(64)):
            start += piece
    if not start:
        raise InvalidError("unreadable_file", "Nothing could be unpacked. Send more of the file, or export it again.")
    return bytes(start)


def _whole_records(text: bytes) -> bytes:
    """A last line that has no end may be cut short, so it is left out."""
    if (encoding := evident_encoding(text, None)) and encoding != "utf-8":
        text = codecs.BOM_UTF8 + text.decode(encoding, errors="ignore").encode()
    if document := _closed_document(text.removeprefix(codecs.BOM_UTF8).strip()):
        return document
    return text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1] or text


def _closed_document(text: bytes) -> bytes | None:
    """Return a JSON document up to its last whole object, with its brackets closed. None for anything else."""
    if not re.match(rb'\[\s*[\[{]|\{\s*"', text) or re.match(rb"\{[^\n]*\}\s*\n\s*\{", text):
        return None
    with suppress(ValueError, RecursionError):
        json.loads(text)
        return text
    with suppress(ValueError):
        end = text.rfind(b"}") + 1 or text.rfind(b"]") + 1
        return json.dumps(from_json(text[:end], allow_partial=True)).encode()
    return None


def _before_open_quote(text: bytes) -> bytes:
    lines = text.splitlines(keepends=True)
    while lines and lines.pop().count(b'"') % 2 == 0:
        pass
    return b"".join(lines) or text


def _read(data: bytes, spec: DatasetSpec, part: str) -> Beginning:
    store = _Memory()
    writer = FileWriter(store, part)
    writer.write(data)
    source = open_source(store, writer.close(), spec)
    names = Columns(source.heading, part).names
    if not names:
        raise InvalidError("invalid_header", "The file has no named column. Give it a header.")
    batch = next(source.read(store, 0, dict.fromkeys(names, False)), None) if source.rows else None
    columns = [_as_text(batch.columns[each][: MAX_CELLS // len(names)]) if batch else [] for each in names]
    rows = [row for row in zip(*columns, strict=True) if any(row)]
    cells = {name: [row[index] for row in rows] for index, name in enumerate(names.values())}
    return Beginning(cells, source.heading.notices)


def _as_text(column: pa.Array) -> list[str | None]:
    try:
        return [(text and text.strip()) or None for text in column.cast(pa.string()).to_pylist()]
    except (pa.ArrowException, UnicodeError):  # lists and the like, which no role can use
        return [None] * len(column)


class _Memory:
    """A store that lasts for one preview."""

    def __init__(self) -> None:
        self._folders: defaultdict[str, dict[str, bytes]] = defaultdict(dict)

    def put(self, blobs: Mapping[tuple[str, str], bytes]) -> None:
        for (folder, name), data in blobs.items():
            self._folders[folder][name] = data
        # Each file's last chunk may be tiny, and an archive may hold many files.
        full_chunks = sum(len(chunks) - 1 for chunks in self._folders.values() if chunks)
        stored = sum(len(chunk) for chunks in self._folders.values() for chunk in chunks.values())
        if max(stored, full_chunks * CHUNK_BYTES) > MAX_HELD_BYTES:
            raise _too_large()

    def get(self, folder: str, names: Iterable[str] | None = None) -> dict[str, bytes]:
        chunks = self._folders[folder]
        return {name: chunks[name] for name in (chunks if names is None else names)}
