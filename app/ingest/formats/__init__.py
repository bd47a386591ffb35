"""File formats, told apart by their content.

An open file is a `Source`. It has a `heading`, counts of its `rows` and `blocks`, and `read(store, block, numeric)`,
which yields the given columns of one block. A column marked numeric may arrive as numbers, if it is plainly that.
"""

import codecs
from dataclasses import replace

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice
from app.ingest.formats.delimited import DelimitedSource, open_delimited
from app.ingest.formats.json_lines import JsonLinesSource, open_json_lines
from app.ingest.formats.packed import is_workbook, unpacked
from app.ingest.formats.parquet import ParquetSource, open_parquet
from app.ingest.formats.text import NotUtf8Error, as_utf8, has_utf8, transcode, wrong_encoding
from app.ingest.formats.workbook import open_workbook
from app.ingest.store import StoredFile
from app.steps import Store

Source = DelimitedSource | JsonLinesSource | ParquetSource


def open_source(store: Store, file: StoredFile, spec: DatasetSpec) -> Source:
    file = unpacked(store, file)
    if not file.size:
        raise InvalidError("empty_file", "The file is empty. Upload one with a header and rows.")
    if file.read(store, 0, 4) == b"PAR1":
        return open_parquet(store, file)
    if is_workbook(store, file):
        return open_workbook(store, file, spec)
    try:
        return _open_text(store, as_utf8(store, file, spec.encoding), spec, ())
    except NotUtf8Error as error:
        # A file that is UTF-8 elsewhere is damaged, and another encoding would garble the rest.
        if spec.encoding or has_utf8(store, file):
            raise wrong_encoding("utf-8", error.line) from None
        message = f'Line {error.line:,} is not UTF-8, so the file was read as cp1252. If that is wrong, set "encoding".'
        return _open_text(store, transcode(store, file, "cp1252"), spec, (Notice("assumed_encoding", message),))


def _open_text(store: Store, file: StoredFile, spec: DatasetSpec, notices: tuple[Notice, ...]) -> Source:
    head = file.read(store, 0, 4096).removeprefix(codecs.BOM_UTF8).lstrip()
    if head[:1] == b"[" and head[1:].lstrip()[:1] in b"{[]":
        raise InvalidError("unreadable_file", "The file is one JSON array. Export JSON Lines: an object on each line.")
    if head[:1] == b"{":
        lines = open_json_lines(store, file)
        return replace(lines, heading=replace(lines.heading, notices=notices))
    delimited = open_delimited(store, file, spec.unit)
    return replace(delimited, heading=replace(delimited.heading, notices=notices))
