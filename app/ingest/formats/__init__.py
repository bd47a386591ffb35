"""File formats, told apart by their content.

An open file is a `Source`. It has a `heading`, counts of its `rows` and `blocks`, and `read(store, block, numeric)`,
which yields the given columns of one block. A column marked numeric may arrive as numbers, if it is plainly that.
"""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, spec_field
from app.ingest.formats.delimited import open_delimited
from app.ingest.formats.feather import ARROW_MAGICS, as_parquet
from app.ingest.formats.json_document import is_document, open_json_document
from app.ingest.formats.json_lines import open_json_lines
from app.ingest.formats.packed import Unpacker, naming, zipped_workbook
from app.ingest.formats.parquet import PARQUET, open_parquet
from app.ingest.formats.parts import FileSource, PartsSource, folder_values, join
from app.ingest.formats.text import NotUtf8Error, as_utf8, has_utf8, transcode, wrong_encoding
from app.ingest.formats.workbook import open_workbook
from app.ingest.formats.xls import XLS
from app.limits import Allowance
from app.steps import Store
from app.storage.files import StoredFile

Source = FileSource | PartsSource
AnySource = TypeVar("AnySource", bound=Source)

_JSON_UNDER_REMARKS = re.compile(rb'((//|#|```)[^\n]*\n\s*)+(\[\s*)?\{\s*"')


def open_source(store: Store, file: StoredFile, spec: DatasetSpec) -> Source:
    unpacker = Unpacker(store, file)
    files = [each for each in unpacker.files() if each.size > 16 or each.read(store, 0, 16).strip(b"\xef\xbb\xbf \r\n")]
    if not files:
        raise InvalidError("empty_file", "The file is empty. Upload one with a header and rows.")
    opened = []
    for each in files:
        with naming(each.name if len(files) > 1 else ""):
            opened.append((each, _open_file(store, each, spec, unpacker.allowance)))
    filled = [(each, source) for each, source in opened if source.rows]
    if not filled or (len(files) == 1 and not folder_values(files[0].name)):
        return _noting(opened[0][1], unpacker.notices)
    return _noting(join(store, filled), unpacker.notices)


def _open_file(store: Store, file: StoredFile, spec: DatasetSpec, allowance: Allowance) -> FileSource:
    head = file.read(store, 0, 8)
    if head.startswith(PARQUET):
        return open_parquet(store, file, spec)
    if head.startswith(ARROW_MAGICS):
        return open_parquet(store, as_parquet(store, file, allowance), spec)
    if kind := "xls" if head == XLS else zipped_workbook(store, file):
        return open_workbook(store, file, kind, spec, allowance)
    try:
        return _open_text(store, as_utf8(store, file, spec.encoding), spec, allowance)
    except NotUtf8Error as error:
        # A file that is UTF-8 elsewhere is damaged, and another encoding would garble the rest.
        if spec.encoding or has_utf8(store, file):
            raise wrong_encoding("utf-8", error.line) from None
        message = (
            f"Line {error.line:,} is not UTF-8, so the file was read as cp1252. If that is wrong, set "
            f"{spec_field('encoding')}."
        )
        source = _open_text(store, transcode(store, file, "cp1252"), spec, allowance)
        return _noting(source, [Notice("assumed_encoding", message)])


def _open_text(store: Store, file: StoredFile, spec: DatasetSpec, allowance: Allowance) -> FileSource:
    head = file.read(store, 0, 4096).removeprefix(codecs.BOM_UTF8).lstrip()
    if head[:1] == b"[" and head[1:].lstrip()[:1] in b'{[]"':
        return open_json_document(store, file, allowance)
    if head[:1] == b"{":
        return open_json_document(store, file, allowance) if is_document(store, file) else open_json_lines(store, file)
    if _JSON_UNDER_REMARKS.match(head):
        return open_json_lines(store, file)  # which names the line to remove
    return open_delimited(store, file, spec)


def _noting(source: AnySource, notices: Sequence[Notice]) -> AnySource:
    return replace(source, heading=replace(source.heading, notices=(*notices, *source.heading.notices)))
