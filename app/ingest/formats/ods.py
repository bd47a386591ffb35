"""LibreOffice's workbooks. Calamine reads the values, once a pass over the XML has sized them and found the marks."""

import re
import zipfile
from collections import defaultdict
from functools import partial
from itertools import product
from typing import IO
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from app.ingest.formats.sheet import ADVICE, Marks, Sheet, calamine_rows
from app.limits import MAX_DEPTH, MAX_SHEET_CELLS, UNPACKED_ALLOWANCE, require

_CELLS = ("table:table-cell", "table:covered-table-cell")
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")


def ods_sheets(archive: zipfile.ZipFile, stream: IO[bytes]) -> list[Sheet]:
    scan, parser = _Scan(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = scan.start, scan.end, scan.text
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    book = CalamineWorkbook.from_filelike(stream)
    return [
        Sheet(
            each.name,
            each.visible != SheetVisibleEnum.Visible,
            partial(calamine_rows, book.get_sheet_by_name(each.name)),
            partial(scan.marks.__getitem__, each.name),
        )
        for each in book.sheets_metadata
    ]


class _Scan:
    """A few bytes can repeat a cell a billion times, and calamine holds all the sheets at once."""

    def __init__(self) -> None:
        self.marks: dict[str, Marks] = defaultdict(Marks)
        self._sheet, self._shown = "", ""
        self._cell: dict[str, str] = {}
        self._row = self._column = self._height = self._width = 0
        self._rows = self._columns = 1  # how often the present cell is repeated
        self._depth = self._earlier_cells = self._characters = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        require(self._depth, MAX_DEPTH, "levels of nesting", ADVICE)
        if tag in _CELLS:
            self._cell, self._shown = attributes, ""
            self._columns = _count(attributes, "table:number-columns-repeated")
            self._add_characters(sum(len(attributes.get(key, "")) for key in ("office:string-value", "table:formula")))
        elif tag == "table:table-row":
            self._column, self._rows = 0, _count(attributes, "table:number-rows-repeated")
        elif tag == "text:s":
            self._add_characters(_count(attributes, "text:c"))
        elif tag == "table:table":
            self._earlier_cells += self._height * self._width
            self._sheet = attributes.get("table:name", "")
            self._row = self._height = self._width = 0

    def text(self, text: str) -> None:
        self._shown = (self._shown + text.strip())[:20]
        self._add_characters(len(text))

    def end(self, tag: str) -> None:
        self._depth -= 1
        if tag in _CELLS:
            if self._shown or any(key.startswith("office:") or key == "table:formula" for key in self._cell):
                self._note_cell()
            self._column, self._columns = self._column + self._columns, 1
        elif tag == "table:table-row":
            self._row, self._rows = self._row + self._rows, 1

    def _note_cell(self) -> None:
        self._height, self._width = self._row + self._rows, max(self._width, self._column + self._columns)
        require(self._earlier_cells + self._height * self._width, MAX_SHEET_CELLS, "cells", ADVICE)
        marks = self.marks[self._sheet]
        if (span := _count(self._cell, "table:number-rows-spanned")) > 1:
            marks.merged[self._row, self._column] = self._row + span - 1
        failed = "table:formula" in self._cell and _ERROR.fullmatch(self._shown)
        if failed or self._cell.get("calcext:value-type") == "error":
            cells = product(range(self._row, self._height), range(self._column, self._column + self._columns))
            marks.errors.update(dict.fromkeys(cells, self._shown or "an error"))

    def _add_characters(self, count: int) -> None:
        self._characters += count * self._rows * self._columns
        require(self._characters, UNPACKED_ALLOWANCE, "bytes when unpacked", ADVICE)


def _count(attributes: dict[str, str], name: str) -> int:
    return max(1, int(attributes.get(name, 1)))
