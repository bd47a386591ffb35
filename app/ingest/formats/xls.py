"""Excel's older workbooks, through xlrd. Calamine hides their error cells, and loads every sheet at full size."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd

from app.ingest.formats.packed import refusing_damage
from app.ingest.formats.sheet import ADVICE, Marks, Sheet
from app.limits import MAX_SHEET_CELLS, require

XLS = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def xls_sheets(content: bytes) -> list[Sheet]:
    with refusing_damage(Exception):  # xlrd meets damage with errors of any kind
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
        )
    sheets, cells = [], 0
    for index in range(book.nsheets):
        with refusing_damage(Exception):
            sheet = book.sheet_by_index(index)
        cells += sheet.nrows * sheet.ncols
        require(cells, MAX_SHEET_CELLS, "cells", ADVICE)
        sheets.append(Sheet(sheet.name, bool(sheet.visibility), partial(_rows, sheet), partial(_marks, sheet)))
    return sheets


def _rows(sheet: Any) -> Iterator[list[Any]]:
    for row in sheet.get_rows():
        yield [_value(cell, sheet.book.datemode) for cell in row] + [""] * (sheet.ncols - len(row))


def _value(cell: Any, datemode: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:  # up to the year 9999
        moment = xlrd.xldate_as_datetime(cell.value, datemode)
        return moment if cell.value % 1 else moment.date()
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def _marks(sheet: Any) -> Marks:
    errors = {
        (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "an error")
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
    return Marks({(top, left): below - 1 for top, below, left, _ in sheet.merged_cells}, errors)
