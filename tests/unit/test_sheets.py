"""Workbooks, and the rows around a table that are no data."""

import io
import zipfile

import openpyxl
import pytest
import xlwt

from app.errors import InvalidError
from tests.support.local import Dataset

HEAD = ["unit", "arm", "period", "y"]
ROWS = [["a", "control", 1, 1], ["a", "control", 2, 2.5], ["b", "new", 1, 3], ["b", "new", 2, 4]]


# Each writes sheets by name, from the cell B2. "draft" is hidden, and None is merged with the cell above.
def xlsx(sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "draft" else "visible"
        for row, column, value, span in cells(rows):
            sheet.cell(row + 1, column + 1, value)
            if span > 1:
                sheet.merge_cells(None, row + 1, column + 1, row + span, column + 1)
    book.save(buffer)
    return buffer.getvalue()


def xls(sheets):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "draft")
        for row, column, value, span in cells(rows):
            if value == "#REF!":
                sheet.row(row).set_cell_error(column, value)
            else:
                sheet.write_merge(row, row + span - 1, column, column, value)
    book.save(buffer)
    return buffer.getvalue()


def ods(sheets, repeats=1):
    def cell(value, span):
        kind = (
            f'"string" office:string-value="{value}"' if isinstance(value, str) else f'"float" office:value="{value}"'
        )
        if value == "#REF!":
            kind = '"string" office:string-value="" calcext:value-type="error"'
        tag = f'table:table-cell table:number-rows-spanned="{span}" office:value-type={kind}'
        return f"<{tag}><text:p>{value}</text:p></table:table-cell>"

    xml = '<office:document-content><style:style style:name="draft" style:family="table">'
    xml += '<style:table-properties table:display="false"/></style:style>'
    for name, rows in sheets.items():
        found = {(row, column): cell(value, span) for row, column, value, span in cells(rows)}
        xml += f'<table:table table:name="{name}" table:style-name="{name}">'
        for row in range(len(rows) + 1):
            content = "".join(found.get((row, column), "<table:covered-table-cell/>") for column in range(5))
            xml += f'<table:table-row table:number-rows-repeated="{repeats}">{content}</table:table-row>'
        xml += "</table:table>"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", xml + "</office:document-content>")
    return buffer.getvalue()


def cells(rows):
    for row, values in enumerate(rows):
        for column, value in enumerate(values):
            if value is not None:
                yield row + 1, column + 1, value, 1 + (row + 1 < len(rows) and rows[row + 1][column] is None)


def text(sheets):
    return "".join(",".join(map(str, row)) + "\r\n" for row in sheets["data"]).encode()


def read(write, rows, **spec):
    dataset = Dataset(write({"data": rows}), **spec)
    return dataset.frame().to_numpy().tolist(), dataset.warnings


workbooks = pytest.mark.parametrize("write", [xlsx, xls, ods])


@workbooks
@pytest.mark.parametrize("unit", ["unit", "User ID"])
def test_the_sheet_that_the_user_sees_is_read(write, unit):
    content = write({"draft": [HEAD, *ROWS[1:]], "notes": [["Hello"]], "data": [[unit, *HEAD[1:]], *ROWS]})
    dataset = Dataset(content)
    assert dataset.frame().to_numpy().tolist() == ROWS
    assert 'Hidden: "draft"' in dataset.warnings["other_sheets"]
    assert Dataset(content, sheet="draft").frame().y[0] == 0


@workbooks
def test_a_merged_cell_holds_for_each_of_its_rows(write):
    rows, warnings = read(write, [HEAD, ROWS[0], [None, None, 2, 2.5], ROWS[2], [None, None, 2, 4]])
    assert (rows, "4 cells" in warnings["merged_cells"]) == (ROWS, True)


@workbooks
def test_a_merged_amount_of_events_counts_once(write):
    events = [["unit", "timestamp", "y"], [7, "2026-03-03 10:00", 5], [None, "2026-03-04 10:00", None]]
    exposures = b"unit,arm,assigned_at\n7,0,2026-03-02 09:00\n8,1,2026-03-02 09:00\n"
    dataset = Dataset(write({"data": events}), exposures, layout="events", end="2026-03-17")
    assert dataset.frame().query("period == 1")[["y", "events"]].to_numpy().tolist() == [[5, 2], [0, 0]]
    assert "suspected_merged_values" in dataset.warnings


@workbooks
def test_error_cells_are_told(write):
    _, warnings = read(write, [HEAD, *ROWS[:3], ["b", "new", 2, "#REF!"]])
    assert '"#REF!", in row 6 of "y"' in warnings["suspected_error_cells"]


def test_a_formula_that_was_never_worked_out_is_told():
    assert "suspected_error_cells" in read(xlsx, [HEAD, *ROWS[:3], ["b", "new", 2, "=1+3"]])[1]


def test_repeated_cells_count_towards_the_limit():
    with pytest.raises(InvalidError, match="15,000,000 cells"):
        Dataset(ods({"data": [["", "", "", ""]] * 4}, repeats=10**6))


@pytest.mark.parametrize("write", [text, xlsx, xls, ods])
@pytest.mark.parametrize("label", ["Total", "Grand Total:", "Gesamtergebnis", "Total général", "合計", "Итого"])
def test_units_and_totals_are_skipped(write, label):
    rows, warnings = read(write, [HEAD, ["", "", "(week)", "EUR"], *ROWS, [label, "", "", 10.5], ["Mean", "", "", 2]])
    assert rows == ROWS
    assert ("EUR" in warnings["units_row"], label in warnings["total_row"]) == (True, True)


@pytest.mark.parametrize("foot", [[["Total", 10.5]], [["", "", "TOTAL", 10.5], [], ["By Ann"]], [["(4 rows)"]]])
def test_other_feet(foot):
    assert read(text, [HEAD, *ROWS, *foot])[0] == ROWS


def test_a_row_of_dashes_for_units():
    assert read(text, [HEAD, ["", "", "-", "[-]"], *ROWS])[0] == ROWS


@pytest.mark.parametrize("arms", [("control", "new"), (0, 1), ("control", "all")])
def test_a_real_row_is_never_skipped(arms):
    rows = [["id", arms[0], 1, "NA"], ["a", arms[0], 1, 1], ["a", arms[0], 2, 2], ["Total", arms[1], 1, ""]]
    dataset = Dataset(text({"data": [HEAD, *rows]}))
    assert dataset.manifest.units == 3
    assert not {"units_row", "total_row"} & set(dataset.warnings)
