"""Compression, archives and tables in several parts."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from app import limits
from app.errors import InvalidError
from app.services.uploads import stored_files
from app.storage.files import StoredFile
from tests.support.data import autoregressive, csv_bytes
from tests.support.local import Dataset, parquet_bytes

CLEAN = autoregressive(6, periods=3).round(4)
EXPECTED = Dataset(CLEAN).frame()
A, B, C = CLEAN[:5], CLEAN[5:17], CLEAN[17:]
PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}


def zipped(entries):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(entries):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in entries.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def refusal(file):
    with pytest.raises(InvalidError) as caught:
        Dataset(file)
    return caught.value.message


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_compression(pack, monkeypatch):
    assert_frame_equal(Dataset(pack(csv_bytes(CLEAN))).frame(), EXPECTED)
    joined = Dataset(b"".join(pack(csv_bytes(part)) for part in (A, B, C)))
    assert_frame_equal(joined.frame(), EXPECTED)
    assert "2 repeats" in joined.warnings["repeated_header"]
    assert "cut short" in refusal(pack(csv_bytes(CLEAN))[:-9])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    assert "when unpacked" in refusal(pack(b"1,a,1,1\n" * 2**18))


@pytest.mark.parametrize("send", [dict, zipped, tarred])
def test_parts_as_a_warehouse_leaves_them(send):
    entries = {
        "out/_SUCCESS": b"{}",
        "out/.part-0.csv.crc": b"crc\0",
        "__MACOSX/out/._part-0.csv": b"\0\5",
        "README.txt": b"Exported on Monday",
        "../../part-0.csv": csv_bytes(A),
        "out/part-1.csv.gz": gzip.compress(csv_bytes(B[B.columns[::-1]].rename(columns=str.upper), sep="\t")),
        "out/part-2.parquet": parquet_bytes(C),
        "out/part-3.csv": b"",
        "out/part-4.csv": csv_bytes(A[:0]),
        "out/part-5.parquet": parquet_bytes(A[:0]),
    }
    dataset = Dataset(send(entries))
    assert_frame_equal(dataset.frame(), EXPECTED)
    assert "README.txt" in dataset.warnings["skipped_files"]


def test_a_column_in_the_names_of_folders():
    parts = {f"arm={arm}/0.parquet": parquet_bytes(rows.drop(columns="arm")) for arm, rows in CLEAN.groupby("arm")}
    assert_frame_equal(Dataset(zipped(parts)).frame(), EXPECTED)


@pytest.mark.parametrize("options", [{}, {"write_page_index": True, "row_group_size": 2}])
def test_parquet_files_joined_end_to_end(options):
    dataset = Dataset(b"".join(parquet_bytes(part, **options) for part in (A, B, C)))
    assert_frame_equal(dataset.frame(), EXPECTED)
    assert "3 Parquet files" in dataset.warnings["joined_files"]


def test_events_and_exposures_in_parts():
    events = [b'{"unit":"a","timestamp":"2026-03-03T01:00Z","y":1}\n', b"y,timestamp,unit\n2,2026-03-04T01:00Z,a\n"]
    exposures = [b"unit,arm,assigned_at\na,0,2026-03-02T01:00Z\n", b"arm,unit,assigned_at\n1,b,2026-03-02T01:00Z\n"]
    frame = Dataset(events, exposures, layout="events", end="2026-03-17").frame()
    assert list(frame[frame.period == 1].y) == [3, 0]


@pytest.mark.parametrize(
    ("second", "mentions"),
    [
        (csv_bytes(B.drop(columns="y")), 'lacks "y"'),
        (csv_bytes(B.assign(z=1)), 'lacks "z"'),
        (csv_bytes(B, header=False), "needs a header"),
        (csv_bytes(B) + b"1,2\n", "Line 14"),
        (gzip.compress(csv_bytes(A)), "the same"),
    ],
    ids=range(5),
)
def test_a_part_that_disagrees_is_named(second, mentions):
    message = refusal({"a.csv": csv_bytes(A), "b.csv": second})
    assert '"b.csv"' in message
    assert mentions in message


def test_the_limits_hold_over_all_parts_and_layers(monkeypatch):
    content = csv_bytes(CLEAN)
    for _ in range(limits.MAX_LAYERS + 1):
        content = zipped({"inner": content})
    assert "layers" in refusal(content)
    assert "1,000 parts" in refusal(zipped({str(number): b"" for number in range(limits.MAX_PARTS + 1)}))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    assert "when unpacked" in refusal([gzip.compress(b"1" * 2**19)] * 3)


def test_an_upload_that_release_1_stored():
    assert stored_files({"assignments": 2, "file": 5}) == [StoredFile("file", 5), StoredFile("assignments", 2)]
