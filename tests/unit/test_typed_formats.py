"""Parquet's and Arrow's types, and JSON in its several shapes."""

import io
import json
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from app import limits
from app.errors import InvalidError
from app.ingest.formats.batches import Cells
from tests.support.data import autoregressive
from tests.support.local import Dataset

CLEAN = autoregressive(6, periods=3, first=1).round(4)
EXPECTED = Dataset(CLEAN).frame()
RECORDS = CLEAN.to_dict("records")
MONDAYS = pd.Timestamp("2026-03-02") + pd.to_timedelta(7 * (CLEAN.period - 1), "D")


def arrow(frame, new=pa.ipc.new_file, compression=None):
    table, buffer = pa.Table.from_pandas(frame), io.BytesIO()
    with new(buffer, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table, max(7, len(frame) // 2))
    return buffer.getvalue()


def decimals(column):
    return pd.array([Decimal(str(each)) for each in column], pd.ArrowDtype(pa.decimal128(38, 9)))


FORMS = {
    "feather": lambda: arrow(CLEAN),
    "packed feather": lambda: arrow(CLEAN.astype({"arm": "category"}), compression="lz4"),
    "arrow stream": lambda: arrow(CLEAN, pa.ipc.new_stream, "zstd"),
    "array": lambda: json.dumps(RECORDS, indent=2).encode(),
    "array in utf-16": lambda: json.dumps(RECORDS).encode("utf-16"),
    "under a key": lambda: json.dumps({"errors": [], "data": RECORDS, "next": None}).encode(),
    "deeper": lambda: json.dumps({"reply": {"users": RECORDS}}, indent=1).encode(),
    "printed records": lambda: "\n".join(json.dumps(each, indent=1) for each in RECORDS).encode(),
    "arrays": lambda: json.dumps([list(CLEAN), *CLEAN.to_numpy().tolist()]).encode(),
    "lists": lambda: json.dumps(CLEAN.to_dict("list")).encode(),
    **{form: lambda form=form: CLEAN.to_json(orient=form).encode() for form in ("split", "columns", "index")},
    "table": lambda: CLEAN.to_json(orient="table", index=False).encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_the_clean_data(name):
    dataset = Dataset(FORMS[name]())
    assert_frame_equal(dataset.frame(), EXPECTED)
    assert dataset.warnings == Dataset(CLEAN).warnings


@pytest.mark.parametrize("write", [lambda frame: frame, arrow], ids=["parquet", "feather"])
@pytest.mark.parametrize(
    "columns",
    [
        {"y": decimals(CLEAN.y), "period": decimals(CLEAN.period)},
        {"period": MONDAYS.dt.to_period("W")},
        {"period": (CLEAN.period.map("2026-{:02}".format)).astype("period[M]")},
        {"period": (MONDAYS - pd.Timestamp(0)).dt.days.astype("uint16")},
    ],
    ids=["decimals", "weeks", "months", "day numbers"],
)
def test_a_type_gives_the_clean_data(write, columns):
    assert_frame_equal(Dataset(write(CLEAN.assign(**columns))).frame(), EXPECTED)


def test_decimal_ids_keep_their_digits():
    ids = [10**25, 10**25 + 1]
    frame = pd.DataFrame(
        {"unit": decimals(ids * 2), "arm": decimals([0, 1] * 2), "period": [1, 1, 2, 2], "y": range(4)}
    )
    assert set(Dataset(frame).frame().unit) == set(map(str, ids))


def test_the_fields_of_a_struct_are_columns():
    nested = CLEAN.drop(columns="y").assign(p=[{"q": {"y": y}, "tags": ["a"]} for y in CLEAN.y])
    assert list(Dataset(nested).frame()["p.q.y"]) == list(EXPECTED.y)


def test_a_time_past_the_calendar_can_be_pointed_at():
    cells = Cells("t", pa.array([2**60], pa.timestamp("us")), [1], "row")
    assert "row 1" in str(cells.first(pd.array([True]).to_numpy(bool)))


def test_one_page_of_several_is_suspected():
    assert "suspected_partial_file" in Dataset(json.dumps({"data": RECORDS, "has_more": True}).encode()).warnings


@pytest.mark.parametrize(
    ("content", "mentions"),
    [
        (b"[" * 100_000, "nested"),
        (b'{"a":' * 50 + b"1" + b"}" * 50, "nesting"),
        (json.dumps(RECORDS).encode()[:-1], "cut short"),
        (json.dumps({"a": RECORDS, "b": RECORDS}).encode(), "several arrays"),
        (arrow(CLEAN) * 2, "joined"),
        (arrow(CLEAN, pa.ipc.new_stream) * 2, "joined"),
        (arrow(pd.DataFrame({"y": [0] * 2**18}), compression="zstd"), "when unpacked"),
    ],
    ids=range(7),
)
def test_refusals(content, mentions, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InvalidError, match=mentions):
        Dataset(content)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.sampled_from(list(FORMS)), st.floats(0, 1), st.binary(min_size=2, max_size=2))
def test_damage_is_read_or_refused(name, place, replacement):
    content = bytearray(FORMS[name]())
    start = int(place * len(content))
    content[start : start + 2] = replacement
    try:
        assert Dataset(bytes(content)).manifest.units
    except InvalidError:
        return
