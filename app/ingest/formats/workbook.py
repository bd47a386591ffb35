"""Workbooks. One sheet is written out as CSV, a row to a line, and then read like any other."""

import codecs
import csv
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.formats.delimited import DelimitedSource, open_delimited
from app.ingest.formats.header import HEADER_SEARCH_ROWS, find_header, header_score, key_columns
from app.ingest.formats.ods import ods_sheets
from app.ingest.formats.packed import CountedSink, refusing_damage
from app.ingest.formats.sheet import ADVICE, Sheet
from app.ingest.formats.xls import xls_sheets
from app.ingest.formats.xlsx import xlsx_sheets
from app.limits import UNPACKED_ALLOWANCE, Allowance, require
from app.steps import Store
from app.storage.files import FileWriter, StoredFile
from app.text import fold


def open_workbook(
    store: Store, file: StoredFile, kind: str, spec: DatasetSpec, allowance: Allowance
) -> DelimitedSource:
    with refusing_damage(CalamineError, ExpatError, ParseError, LookupError):
        sheets = _sheets(store, file, kind, allowance)
        sheet = _choose_sheet(sheets, spec)
        table, lines = _Table(sheet, spec), CountedSink(FileWriter(store, f"{file.folder}/sheet"), allowance)
        csv.writer(codecs.getwriter("utf-8")(lines), lineterminator="\n").writerows(table.rows())
    notices = list(table.notices())
    if not spec.sheet and (others := [each for each in sheets if each is not sheet]):
        hidden = [each.name for each in sheets if each.hidden]
        message = (
            f"Read the sheet {quote(sheet.name)}, and not {quote_all(each.name for each in others)}. Set "
            f"{spec_field('sheet')}"
        )
        message += f" for another. Hidden: {quote_all(hidden)}." if hidden else " for another."
        notices.append(Notice("other_sheets", message))
    source = open_delimited(store, lines.writer.close(), spec, "row")
    return replace(source, heading=replace(source.heading, notices=(*notices, *source.heading.notices)))


def _sheets(store: Store, file: StoredFile, kind: str, allowance: Allowance) -> list[Sheet]:
    if kind == "xls":
        require(file.size, UNPACKED_ALLOWANCE, "bytes", ADVICE)
        return xls_sheets(file.read(store, 0, file.size))
    archive = zipfile.ZipFile(file.open(store))
    size = sum(part.file_size for part in archive.infolist())
    require(size, UNPACKED_ALLOWANCE, "bytes when unpacked", ADVICE)
    allowance.spend(size // 2)  # the sheet's text counts too, and a workbook at its own limit must still fit
    return (xlsx_sheets if kind == "xlsx" else ods_sheets)(archive, file.open(store))


def _choose_sheet(sheets: list[Sheet], spec: DatasetSpec) -> Sheet:
    """Choose the first sheet that has the unit column. What the user sees comes before what is hidden."""
    fitting = [sheet for sheet in sheets if not spec.sheet or fold(sheet.name) == fold(spec.sheet)]
    if not fitting:
        wanted, names = quote(spec.sheet) if spec.sheet else "of cells", quote_all(sheet.name for sheet in sheets)
        raise InvalidError("invalid_spec", f"The workbook has no sheet {wanted}; it has {names}.")
    fitting.sort(key=lambda sheet: sheet.hidden)
    usual = None
    for sheet in fitting:
        if usual and sheet.hidden:
            break
        scores = [header_score(row, spec) for row in _top(sheet)]
        if any(score.names_unit for score in scores):
            return sheet
        if not usual and any(score.has_usual_names for score in scores):
            usual = sheet
    return usual or fitting[0]


def _top(sheet: Sheet) -> list[list[str]]:
    return [list(map(_text, row)) for row in islice(sheet.rows(), HEADER_SEARCH_ROWS)]


class _Table:
    """A sheet's rows as the user sees them: a merged cell holds for each of its rows."""

    def __init__(self, sheet: Sheet, spec: DatasetSpec) -> None:
        self._sheet, self._spec, self._marks = sheet, spec, sheet.marks()
        top = _top(sheet) or [[]]
        self._header = find_header(top, spec)
        self._names = top[self._header]
        self._keys = set(key_columns(self._names, spec).values())
        self._filled, self._left = Counter[int](), Counter[int]()  # covered cells, by column
        self._errors: list[tuple[int, int, str]] = []

    def rows(self) -> Iterator[list[str]]:
        errors, merged = self._marks.errors, self._marks.merged
        marked = {row for row, _ in (*errors, *merged) if row > self._header}
        spans: dict[int, tuple[int, Any]] = {}  # by column: the last row, and the value
        for number, row in enumerate(self._sheet.rows()):
            for column, (last, value) in list(spans.items()):
                if number > last:
                    del spans[column]
                elif self._is_summed(column, value):
                    self._left[column] += 1
                else:
                    row[column] = value
                    self._filled[column] += 1
            for column in range(len(row)) if number in marked else ():
                if shown := errors.get((number, column)):
                    row[column] = ""
                    self._errors.append((number, column, shown))
                if merged.get((number, column), 0) > number and row[column] != "":
                    spans[column] = merged[number, column], row[column]
            yield list(map(_text, row))

    def _is_summed(self, column: int, value: Any) -> bool:
        """An order's amount, merged over its lines, must not count once for each."""
        is_key = column in self._keys or fold(self._names[column]).endswith(("id", "key"))
        return self._spec.layout == "events" and not is_key and isinstance(value, int | float)

    def notices(self) -> Iterator[Notice]:
        if self._filled:
            cells, names = counted(self._filled.total(), "cell"), self._named(self._filled)
            yield Notice("merged_cells", f"Gave {cells} of {names} the value of the merged cell that covers them.")
        if self._left:
            yield Notice(
                "suspected_merged_values",
                f"Numbers in {self._named(self._left)} are merged over several rows, and each was counted once. "
                "If it holds for every row, unmerge the cells and fill them.",
            )
        if self._errors:
            spec, (row, column, shown) = self._spec, self._errors[0]
            # "#N/A" is how a spreadsheet says "missing"; the others hide a value.
            lost = {column for _, column, shown in self._errors if shown != "#N/A" and self._names[column].strip()}
            named = {fold(name) for name in (*(spec.metrics or ()), *spec.named_covariates, spec.metric_value or "")}
            used = [each for each in lost if not spec.metrics or each in self._keys or fold(self._names[each]) in named]
            yield Notice(
                "suspected_error_cells" if used else "error_cells",
                f"A formula has failed in {counted(len(self._errors), 'cell')} of "
                f"{self._named(Counter(column for _, column, _ in self._errors))}, which were read as blank. The first "
                f"is {quote(shown)}, in row {row + 1:,} of {quote(self._names[column])}. Repair the formulas, and save "
                "the workbook again.",
            )

    def _named(self, columns: Counter[int]) -> str:
        return quote_all(self._names[column] for column in sorted(columns))


def _text(cell: Any) -> str:
    # A spreadsheet keeps 15 digits. A longer whole number stays in a form that is refused as an id.
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}" if abs(cell) < 1e15 else f"{cell:.16e}"
    return " ".join(str(cell).splitlines())
