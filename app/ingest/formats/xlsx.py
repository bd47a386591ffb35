"""Excel's workbooks. Calamine reads the values; it shows a failed formula as blank, so those are found in the XML."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.ingest.formats.packed import workbook_path
from app.ingest.formats.sheet import ADVICE, Cell, Marks, Sheet, calamine_rows
from app.limits import MAX_SHEET_CELLS, require
from app.storage.files import CHUNK_BYTES

_CELL = re.compile(rb"""c [^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_FORMULA = rb"<(?:\w+:)?f\b[^<>]*+>(?:[^<]*+</(?:\w+:)?f>)?"
_ERROR = re.compile(rb"""c [^<>]*?\bt=["']e["'][^<>]*+>\s*(?:%b\s*)?<(?:\w+:)?v>([^<]{1,20})<""" % _FORMULA)
# A program that writes formulas without working them out leaves no value.
_UNWORKED = re.compile(
    rb"""c (?![^<>]*\bt=["']str)[^<>]*+>\s*%b\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></|</(?:\w+:)?c>)()""" % _FORMULA
)


def xlsx_sheets(archive: zipfile.ZipFile, stream: IO[bytes]) -> list[Sheet]:
    for entry in archive.infolist():
        _refuse_huge_sheet(archive, entry)
    book = CalamineWorkbook.from_filelike(stream)
    load = lru_cache(1)(book.get_sheet_by_name)

    def rows(name: str) -> Iterator[list[Any]]:
        return calamine_rows(load(name))

    def marks(name: str) -> Marks:
        merged = {first: last[0] for first, last in load(name).merged_cell_ranges or ()}
        return Marks(merged, dict(_errors(archive, _entry_of(archive, name))))

    return [
        Sheet(each.name, each.visible != SheetVisibleEnum.Visible, partial(rows, each.name), partial(marks, each.name))
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet
    ]


def _windows(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, overlap: int) -> Iterator[bytes]:
    data = b""
    with archive.open(entry) as part:
        while more := part.read(CHUNK_BYTES):
            data = data[-overlap:] + more
            yield data


def _refuse_huge_sheet(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away would take all the memory."""
    rows = columns = 0
    for data in _windows(archive, entry, 200):
        if cells := _CELL.findall(data):
            columns = max(columns, *map(_column_number, {name for name, _ in cells}))
            rows = max(rows, *(int(row) for _, row in cells))
            require(rows * columns, MAX_SHEET_CELLS, "cells in a sheet", ADVICE)


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * int(26**place) for place, code in enumerate(reversed(letters.upper())))


def _entry_of(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    entries = {entry.filename.lower().replace("\\", "/"): entry for entry in archive.infolist()}
    folder, file = posixpath.split(workbook_path(archive))
    book, links = (
        ElementTree.fromstring(archive.read(entries[posixpath.join(folder, each)]))
        for each in (file, f"_rels/{file}.rels")
    )
    sheets = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}
    link = {key.rpartition("}")[2]: value for key, value in sheets[name].attrib.items()}["id"]
    target = {each.get("Id"): each.get("Target", "") for each in links}[link].lower()
    # Some writers leave the slash off a path from the root.
    return entries.get(posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")) or entries[target]


def _errors(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[tuple[Cell, str]]:
    for data in _windows(archive, entry, 2**14):  # a formula has 8,192 characters at most
        for pattern, signs in ((_ERROR, (b't="e"', b"t='e'")), (_UNWORKED, (b"f>",))):
            for match in pattern.finditer(data) if any(sign in data for sign in signs) else ():
                if cell := _CELL.match(match[0]):
                    shown = match[1].decode(errors="replace") or "no result"
                    yield (int(cell[2]) - 1, _column_number(cell[1]) - 1), shown
