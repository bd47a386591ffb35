"""xlsx. One sheet is written out as CSV, a row to a line, and then read like any other."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from itertools import islice
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, quote_all
from app.ingest.formats.delimited import DelimitedSource, open_delimited
from app.ingest.formats.header import HEADER_SEARCH_ROWS, header_score
from app.ingest.formats.packed import refusing_damage
from app.ingest.limits import MAX_SHEET_CELLS, UNPACKED_ALLOWANCE, require
from app.ingest.source import fold
from app.ingest.store import CHUNK_BYTES, FileWriter, StoredFile
from app.steps import Store

_CELL = re.compile(rb"""c [^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_ADVICE = "Save it as CSV or Parquet."


def open_workbook(store: Store, file: StoredFile, spec: DatasetSpec) -> DelimitedSource:
    with refusing_damage(), zipfile.ZipFile(file.open(store)) as archive:
        require(sum(part.file_size for part in archive.infolist()), UNPACKED_ALLOWANCE, "bytes when unpacked", _ADVICE)
        for name in archive.namelist():
            with archive.open(name) as part:
                _refuse_huge_sheet(part)
    try:
        book = CalamineWorkbook.from_filelike(file.open(store))
        sheet = _choose_sheet(book, spec)
        writer = FileWriter(store, f"{file.folder}/sheet")
        rows = sheet.iter_rows() if sheet.height else iter(())
        while batch := list(islice(rows, 10_000)):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in batch)
            writer.write(text.getvalue().encode())
    except CalamineError as error:
        raise InvalidError("unreadable_file", f"The workbook is damaged: {quote(error, 200)}. {_ADVICE}") from None
    notices = []
    if not spec.sheet and (others := [name for name in book.sheet_names if name != sheet.name]):
        message = f'Read the sheet {quote(sheet.name)}, and not {quote_all(others)}. Set "sheet" for another.'
        notices.append(Notice("other_sheets", message))
    source = open_delimited(store, writer.close(), spec.unit)
    return replace(source, heading=replace(source.heading, place="row", notices=tuple(notices)))


def _refuse_huge_sheet(part: IO[bytes]) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away would take all the memory."""
    rows = columns = 0
    data = b""
    while more := part.read(CHUNK_BYTES):
        data = data[-200:] + more
        if cells := _CELL.findall(data):
            letters = max({name.upper() for name, _ in cells}, key=lambda name: (len(name), name))
            columns = max(columns, sum((code - 64) * 26**place for place, code in enumerate(reversed(letters))))
            rows = max(rows, *(int(row) for _, row in cells))
            require(rows * columns, MAX_SHEET_CELLS, "cells in a sheet", _ADVICE)


def _choose_sheet(book: CalamineWorkbook, spec: DatasetSpec) -> Any:
    names = [name for name in book.sheet_names if not spec.sheet or fold(name) == fold(spec.sheet)]
    if not names:
        raise InvalidError(
            "invalid_spec", f"The workbook has no sheet {quote(spec.sheet)}; it has {quote_all(book.sheet_names)}."
        )
    for sheet in map(book.get_sheet_by_name, names):
        top = sheet.to_python(nrows=HEADER_SEARCH_ROWS)
        if len(names) == 1 or any(header_score(list(map(_text, row)), spec.unit).names_unit for row in top):
            return sheet
    return book.get_sheet_by_name(names[0])


def _text(cell: Any) -> str:
    # A spreadsheet keeps 15 digits. A longer whole number stays in a form that is refused as an id.
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}" if abs(cell) < 1e15 else f"{cell:.16e}"
    return " ".join(str(cell).splitlines())
