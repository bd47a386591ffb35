"""What warehouses, Spark and lakehouses write."""

import io
import json
import zipfile
import zoneinfo
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from app.cli.parts import named_parts
from app.errors import InvalidError
from tests.support.data import autoregressive, csv_bytes
from tests.support.local import Dataset, parquet_bytes

CLEAN = autoregressive(20, periods=3).round(4)
EXPECTED = Dataset(CLEAN).frame()
EXPOSURES = pd.DataFrame({"unit": range(20), "arm": ["control", "test"] * 10, "assigned_at": "2026-03-02T03:00:00Z"})
EVENTS = pd.DataFrame({"unit": [*range(20)] * 3, "timestamp": "2026-03-02T05:00:00Z", "y": np.arange(60)})
OF_EVENTS = {"layout": "events", "period_length": "day", "end": "2026-03-04"}


def zipped(entries):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def refusal(file, **spec):
    with pytest.raises(InvalidError) as caught:
        Dataset(file, **spec)
    return caught.value.message


def written(table, **options):
    buffer = io.BytesIO()
    pq.write_table(table, buffer, **options)
    return buffer.getvalue()


def commit(version, *actions):
    return {f"t/_delta_log/{version:020}.json": "\n".join(map(json.dumps, actions)).encode()}


def add(path, **more):
    return {"add": {"path": path, **more}}


FILES = {
    "t/old.parquet": parquet_bytes(CLEAN[:30].assign(y=99.0)),
    "t/new one.parquet": parquet_bytes(CLEAN[:30]),
    "t/rest.parquet": parquet_bytes(CLEAN[30:]),
    "t/_change_data/cdc.parquet": parquet_bytes(CLEAN.assign(_change_type="insert")),
}
WRITE = commit(0, add("old.parquet"), add("rest.parquet"))
UPDATE = commit(1, add("new%20one.parquet"), {"remove": {"path": "old.parquet"}})
CHECKPOINT = {
    f"t/_delta_log/{0:020}.checkpoint.parquet": written(
        pa.table({"add": [{"path": "old.parquet"}, {"path": "rest.parquet"}, None]})
    )
}


@pytest.mark.parametrize("send", [zipped, dict])
@pytest.mark.parametrize("start", [WRITE, CHECKPOINT], ids=["commits", "checkpoint"])
def test_a_delta_table_is_its_latest_version(send, start):
    dataset = Dataset(send(FILES | UPDATE | start))
    assert_frame_equal(dataset.frame(), EXPECTED)
    assert "2 files" in dataset.warnings["outdated_files"]


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (UPDATE, "lacks some commits"),
        (WRITE | commit(2, add("new%20one.parquet")), "lacks some commits"),
        (commit(0, add("gone.parquet")), "gone.parquet"),
        (commit(0, ["add"]), "damaged log"),
        (
            WRITE
            | commit(1, add("rest.parquet", deletionVector={"cardinality": 1}), {"remove": {"path": "rest.parquet"}}),
            "deletion vectors",
        ),
        (WRITE | commit(1, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}), "other names"),
        (WRITE | commit(1, {"metaData": {"partitionColumns": ["day"]}}), "partitions"),
        (WRITE | commit(1, {"protocol": {"readerFeatures": ["catalogManaged"]}}), "catalogManaged"),
        ({"t/.hoodie/hoodie.properties": b"hoodie.table.name=t"}, "Hudi"),
        ({"t/metadata/v2.metadata.json": b"{}"}, "Iceberg"),
    ],
)
def test_a_table_whose_rows_cannot_be_told_is_refused(log, cause):
    assert cause in refusal(zipped(FILES | log))


def test_athenas_side_files_and_a_lone_partition():
    beside = {"q.csv.metadata": b"\n\x1b\0\0", "q-manifest.csv": b"s3://bucket/q.csv\n", ".old/q.csv": b"a,b\n1,2\n"}
    dataset = Dataset(zipped(beside | {"test=a/q.csv": csv_bytes(CLEAN)}), where={"test": "a"})
    assert_frame_equal(dataset.frame(), EXPECTED)
    assert ".old/q.csv" in dataset.warnings["skipped_files"]


def test_parts_keep_the_folders_that_tell_them_apart():
    paths = [Path("run=1/arm=a/0.csv"), Path("run=1/x/../arm=b/0.csv").absolute()]
    assert [name for name, _ in named_parts(paths)] == ["arm=a/0.csv", "arm=b/0.csv"]
    assert named_parts(paths[:1]) == [("0.csv", paths[0])]


@pytest.mark.parametrize("store_schema", [False, True])
def test_int96_is_utc_unless_its_type_is_stored(store_schema):
    times = pa.array(pd.to_datetime(["2026-03-02 03:00"] * 20))
    table = pa.Table.from_pandas(EXPOSURES.drop(columns="assigned_at")).append_column("assigned_at", times)
    file = written(table, use_deprecated_int96_timestamps=True, store_schema=store_schema)
    dataset = Dataset(EVENTS, file, timezone="America/Los_Angeles", **OF_EVENTS)
    # Read as local, the exposures come after the events.
    assert dataset.frame().query("period == 1").y.sum() == (0 if store_schema else EVENTS.y.sum())
    assert ("int96_times" in dataset.warnings) != store_schema


def test_snowflakes_null_is_blank_in_ids_and_numbers():
    events = EVENTS.assign(key=None, y=EVENTS.y.where(EVENTS.y > 5))
    dataset = Dataset(csv_bytes(events, na_rep=r"\\N"), EXPOSURES, event_id="key", **OF_EVENTS)
    assert dataset.frame().y.sum() == events.y.sum()


@pytest.mark.parametrize("note", ['{"a":1,"b":"x"}', 'say "hi"\nthen, go', 'a, "b" \\', '\\"', '"'])
def test_quotes_escaped_as_spark_does(note):
    field = '"' + note.replace("\\", "\\\\").replace('"', '\\"') + '"'
    file = csv_bytes(CLEAN.assign(note="@", path="C:\\dir\\")).replace(b"@", field.encode())
    frame = Dataset(file).frame()
    assert_frame_equal(frame[EXPECTED.columns], EXPECTED)
    assert (set(frame.note), set(frame.path)) == ({note}, {"C:\\dir\\"})


def test_a_backslash_before_a_closing_quote_is_text():
    assert set(Dataset(csv_bytes(CLEAN.assign(path="a,b\\"))).frame().path) == {"a,b\\"}


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream", "write_parquet"])
@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(sorted(set(CLEAN.arm)))], ids=["categorical", "enum"])
def test_polars_categories(write, kind):
    frame = pl.from_pandas(CLEAN).with_columns(pl.col("arm").cast(kind))
    frame = frame.with_columns(inner=pl.struct("arm"), tags=pl.concat_list("arm"))
    getattr(frame, write)(buffer := io.BytesIO())
    assert_frame_equal(Dataset(buffer.getvalue()).frame()[EXPECTED.columns], EXPECTED)


@pytest.mark.parametrize(("folder", "name"), [("xl", "workbook2.xml"), ("book", "main.xml")])
def test_a_workbook_at_another_path(folder, name):
    CLEAN.to_excel(buffer := io.BytesIO(), index=False)

    def moved(text):
        return text.replace(b"workbook.xml", name.encode()).replace(b"xl/", f"{folder}/".encode())

    with zipfile.ZipFile(buffer) as book:
        entries = {moved(each.encode()).decode(): moved(book.read(each)) for each in book.namelist()}
    assert_frame_equal(Dataset(zipped(entries)).frame(), EXPECTED)


def test_calendar_weeks_are_noted():
    late = CLEAN.assign(period=CLEAN.period + 31)
    assert '"first_period": 32' in Dataset(late).warnings["late_first_period"]
    stated = Dataset(late, first_period=32)
    assert_frame_equal(stated.frame(), EXPECTED)
    assert "late_first_period" not in stated.warnings
    wide = EXPOSURES[["unit", "arm"]].assign(y_32=1, y_33=2)
    assert "late_first_period" in Dataset(wide, layout="wide").warnings
    assert "suspected_calendar_weeks" in Dataset(CLEAN.assign(period=CLEAN.period.map({1: 51, 2: 52, 3: 1}))).warnings


@pytest.mark.parametrize(("count", "ending"), [(39, '"e38".'), (60, "and 10 more."), (1500, "and very many more.")])
def test_a_list_of_values_is_whole_or_truly_counted(count, ending):
    rows = CLEAN.sample(count, replace=True, random_state=0).assign(test=[f"e{n:02}" for n in range(count)])
    assert refusal(rows, where={"test": "other"}).endswith(ending)


def test_errors_count_the_bad_rows():
    bad = CLEAN.index % 10 == 3
    assert "12 such cells in the 120 rows" in refusal(csv_bytes(CLEAN.assign(y=CLEAN.y.mask(bad, "?"))))
    assert "12 such rows in lines 2 to 121" in refusal(csv_bytes(CLEAN.assign(unit=CLEAN.unit.mask(bad))))
    assert "3 such rows" in refusal(csv_bytes(CLEAN) + b"1,2\n" * 3 + csv_bytes(CLEAN[:9], header=False))
    assert "7 repeats" in refusal(pd.concat([CLEAN, CLEAN[:7]]))


def test_zones_need_nothing_from_the_system():
    zoneinfo.reset_tzpath([])
    try:
        assert zoneinfo.ZoneInfo.no_cache("US/Pacific").utcoffset(pd.Timestamp("2026-01-01")) == pd.Timedelta(hours=-8)
    finally:
        zoneinfo.reset_tzpath()
