"""Every spelling of a file gives the clean file's data, or a refusal that names the cause."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from app import limits
from app.errors import InvalidError
from tests.support.data import autoregressive, csv_bytes
from tests.support.local import Dataset, parquet_bytes

CLEAN = autoregressive(6, periods=3, first=-1).round(4).replace({"north": "nörth"})
EXPECTED = Dataset(CLEAN).frame()
HEAD = b"unit,arm,period,y\n"
seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)


def workbook(frame, **options):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"About": ["Exported on Monday"]}).to_excel(writer, sheet_name="Notes")
        frame.to_excel(writer, **options)
    return buffer.getvalue()


def json_lines(frame):
    return frame.to_json(orient="records", lines=True).encode()


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


def refusal(*files, **spec):
    with pytest.raises(InvalidError) as caught:
        Dataset(*files, **spec)
    return caught.value


SPELLINGS = {
    "tsv": lambda: csv_bytes(CLEAN, sep="\t"),
    "semicolons and decimal commas": lambda: csv_bytes(CLEAN, sep=";", decimal=","),
    **{name: lambda name=name: CLEAN.to_csv().encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "title and empty rows": lambda: b"Experiment 12,,,\n\n" + csv_bytes(CLEAN).replace(b"\n", b"\r\n,,,,,,\r\n", 3),
    "case and spaces": lambda: (
        csv_bytes(CLEAN).replace(b"unit,arm", b" Unit , ARM").replace(b",control", b", Control ", 2)
    ),
    "json lines": lambda: json_lines(CLEAN),
    "xlsx": lambda: workbook(CLEAN, startrow=2, startcol=1),
    "zip": lambda: zipped(csv_bytes(CLEAN)),
    **{
        f"gzipped {write.__name__}": lambda write=write: gzip.compress(write(CLEAN))
        for write in (csv_bytes, json_lines, parquet_bytes, workbook)
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_gives_the_clean_data(name):
    assert_frame_equal(Dataset(SPELLINGS[name]()).frame(), EXPECTED)


MONDAY = pd.Timestamp("2026-03-02")
PERIOD_LABELS = {
    "week": (lambda p: f"Week {p}", None),
    "hyphen": (lambda p: f"w-{p}", None),
    "calendar weeks": (lambda p: f"week {p + 36}", "week 37"),
    "iso weeks": (lambda p: f"2026-W{p + 9:02}", "2026-W10"),
    "dates": (lambda p: f"{MONDAY + pd.Timedelta(weeks=p - 1):%Y-%m-%d}", "2026-03-02"),
    "day first": (lambda p: f"{MONDAY + pd.Timedelta(weeks=p - 1):%d/%m/%Y}", "2026-03-02"),
    "across a clock change": (
        lambda p: str(pd.Timestamp(2026, 3, 20 + 2 * p + 4, tz="Europe/Paris")),
        "2026-03-26T00:00+01",
    ),
    "months": (lambda p: f"{MONDAY + pd.DateOffset(months=p - 1):%b %Y}", "2026-03"),
    "month ends": (lambda p: f"{MONDAY + pd.DateOffset(months=p - 1) + pd.offsets.MonthEnd():%Y%m%d}", "2026-03-31"),
}


@pytest.mark.parametrize("name", PERIOD_LABELS)
def test_period_labels(name):
    label, first = PERIOD_LABELS[name]
    frame = CLEAN.assign(period=CLEAN.period.map(label))
    assert_frame_equal(Dataset(csv_bytes(frame), first_period=first).frame(), EXPECTED)


def test_dates_keep_a_gap_and_say_which_was_taken_as_the_first():
    dataset = Dataset(HEAD + b"1,control,2026-01-05,1\n1,control,2026-01-12,2\n2,b,2026-01-26,3\n")
    assert (dataset.manifest.last, "period 3" in dataset.warnings["absent_periods"]) == (4, True)
    assert "2026-01-05" in dataset.warnings["assumed_first_period"]
    with pytest.raises(InvalidError, match="needs period 3"):
        dataset.forecast("last")


def test_missing_and_boolean_spellings():
    cells = [b"NA", b"null", b"\\N", b"", b"true", b"FALSE", b"2"]
    rows = b"".join(b"%d,%d,%d,%s\n" % (arm, arm, p, cell) for arm in (0, 1) for p, cell in enumerate(cells, 1))
    np.testing.assert_equal(Dataset(HEAD + rows).frame().y[:7].to_numpy(), [np.nan] * 4 + [1, 0, 2])


@pytest.mark.parametrize(
    "write", [lambda rows: csv_bytes(pd.DataFrame(rows)), lambda rows: "\n".join(map(json.dumps, rows)).encode()]
)
def test_ids_are_text(write):
    ids = ["007", "7", 12345678901234567890, 12345678901234567891]
    rows = [{"unit": unit, "arm": index % 2, "period": p, "y": p} for index, unit in enumerate(ids) for p in (1, 2)]
    assert set(Dataset(write(rows)).frame().unit) == set(map(str, ids))


def test_a_first_decimal_after_a_million_whole_numbers():
    rows = b"".join(b"%d,%d,1,1\n%d,%d,2,2\n" % (unit, unit % 2, unit, unit % 2) for unit in range(500_001))
    metric = Dataset(HEAD + rows + b"x,0,1,1.6\nx,0,2,2\n").manifest.metrics["y"]
    assert metric.mean[0] == pytest.approx(1 + 0.6 / 500_002, abs=1e-12)


ROWS = b"1,control,1,1\n1,control,2,2\n2,b,1,3\n"


@pytest.mark.parametrize(
    ("content", "code", "mentions"),
    [
        (HEAD + ROWS + b"2,b,2\n", "malformed_row", "Line 5"),
        (HEAD + ROWS + b"2,b,2,1,1\n", "malformed_row", "Line 5"),
        (HEAD + b'9,"b,2,1\n' + ROWS, "malformed_row", "Line 2"),
        (HEAD + ROWS + b'2,b,2,"1,234"\n', "ambiguous_number", '"decimal"'),
        (HEAD + b"1,control,03/04/2026,1\n2,b,04/04/2026,2\n", "ambiguous_date", '"day_first"'),
        (HEAD + b"1,control,13/04/2026,1\n2,b,04/20/2026,2\n", "ambiguous_date", "line 3"),
        (HEAD + b"1,control,pre 1,1\n2,b,week 1,2\n", "invalid_period", "line 3"),
        (HEAD + b"1,control,2026-02-30,1\n", "one_arm", "one arm"),
        (HEAD + b"1,control,2026-02-30,1\n2,b,2026-02-01,1\n", "invalid_period", "line 2"),
        (HEAD + ROWS + b"1.23457E+19,b,1,1\n", "invalid_id", "line 5"),
        (HEAD + "é,b,1,1\n".encode() + b"\xff,control,1,1\n", "wrong_encoding", "Line 3"),
        (b'{"unit": 1}\n{"unit": \n', "malformed_row", "Line 2"),
        (b'[{"unit": 1},\n{"unit"', "malformed_row", "Line 2"),
        (gzip.compress(HEAD + ROWS)[:-9], "unreadable_file", "cut short"),
        (HEAD + b"x" * (limits.MAX_LINE_BYTES + 1) + b",b,1,1\n", "limit_exceeded", "Line 2"),
        (HEAD + ROWS + b"2,b,1001,1\n", "limit_exceeded", "periods"),
        (HEAD + b"".join(b"%d,%d,1,1\n" % (n, n) for n in range(51)), "limit_exceeded", "arms"),
        (b"unit," + b",".join(b"c%d" % n for n in range(5000)) + b"\n", "limit_exceeded", "columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused(content, code, mentions):
    error = refusal(content)
    assert (error.code, mentions in error.message) == (code, True), error.message


def test_a_file_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE", 2**20)
    assert "unpacked" in refusal(gzip.compress(HEAD + b"1,a,1,1\n" * 2**20)).message


def test_a_stray_far_cell_in_a_workbook_is_refused():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "unit"
    book.save(buffer)
    assert refusal(buffer.getvalue()).code == "limit_exceeded"


@seeded
@given(
    st.lists(st.text('07aé ,;"\n\t|', min_size=1, max_size=6).map("u{}u".format), min_size=2, max_size=5, unique=True),
    st.lists(st.floats(-1e15, 1e15), min_size=10, max_size=10),
    st.sampled_from([",", ";", "\t", "|", "json"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_is_written_is_read(ids, values, separator, encoding):
    rows = [(unit, ["control", "b"][n % 2], p, values[2 * n + p - 1]) for n, unit in enumerate(ids) for p in (1, 2)]
    frame = pd.DataFrame(rows, columns=["unit", "arm", "period", "y"])
    if separator == "json":
        text = "\n".join(json.dumps(row, ensure_ascii=False) for row in frame.to_dict("records"))
    else:
        text = frame.to_csv(sep=separator, index=False)
    read = Dataset(text.encode(encoding), metrics=["y"], decimal=".").frame()
    assert_frame_equal(read, frame.sort_values(["unit", "period"], ignore_index=True), check_exact=True)


@settings(seeded, max_examples=150)
@given(st.sampled_from(list(SPELLINGS)), st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=3))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(name, edits):
    content = bytearray(SPELLINGS[name]())
    for place, replacement in edits:
        start = int(place * len(content))
        content[start : start + 2] = replacement
    try:
        outcome = Dataset(bytes(content)).manifest.units
    except InvalidError as error:
        outcome = error.message
    assert outcome


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (b'// exported today\n{"unit": "a", "arm": "control"}\n{"unit": "b", "arm": "x"}\n', "Line 1 is not one whole"),
        (b"unit,arm,period,y\na\0,control,1,2\n", "NUL bytes; the first is on line 2"),
    ],
)
def test_what_is_in_the_way_is_named(file, cause):
    with pytest.raises(InvalidError, match=cause):
        Dataset(file)
