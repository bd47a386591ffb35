"""What is guessed from the start of a file, wherever it is cut."""

import gzip
import io

import pandas as pd
import pytest

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError
from app.ingest.preview import preview
from tests.support.data import autoregressive
from tests.support.local import Dataset

FRAME = autoregressive(units=40, periods=4, lifts={"A": 0, "B": 0.3}).round(3).sort_values(["unit", "period"])
FRAME = FRAME.rename(columns={"unit": "user_id", "arm": "variant", "period": "week"}).assign(note='é, "so"\nthey say')
SPEC = {"layout": "long", "unit": "user_id", "arm": "variant", "period": "week", "control": "A", "metrics": ["y", "s"]}


def csv(frame):
    return frame.to_csv(index=False).encode()


def look(file, assignments=None, **stated):
    return preview(file, assignments, DatasetSpec(**stated))


@pytest.mark.parametrize(
    "data",
    [
        csv(FRAME),
        gzip.compress(csv(FRAME)),
        csv(FRAME).decode().encode("utf-16"),
        FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
        FRAME.to_json(orient="records", force_ascii=False).encode(),
        FRAME.to_json(orient="records", lines=True).encode(),
    ],
    ids=["csv", "gzip", "utf-16", "european", "json", "json lines"],
)
def test_a_cut_anywhere_changes_nothing(data):
    for cut in range(len(data) * 3 // 4, len(data) * 3 // 4 + 60, 3):
        found = look(data[:cut])
        assert (found.columns, found.spec) == (list(FRAME), SPEC)


def test_what_the_start_cannot_show_is_not_guessed():
    treated_first = FRAME.sort_values("variant", ascending=False, kind="stable").assign(refunds=0)
    found = look(csv(treated_first.head(140)))
    assert not {"control", "metrics"} & set(found.spec)
    assert [each.code for each in found.warnings] == ["one_arm_seen"]


def test_each_layout_is_told_and_its_spec_uploads():
    wide = FRAME.pivot(index=["user_id", "variant"], columns="week", values="y").add_prefix("spend_week").reset_index()
    start = pd.Timestamp("2026-03-02")
    events = FRAME[["user_id", "y"]].assign(ts=start + pd.to_timedelta(FRAME.week * 7 - 3.5, "D"))
    exposures = FRAME[["user_id", "variant"]].drop_duplicates().assign(exposed_at=start)
    by_arm = FRAME.assign(bucket=FRAME.user_id % 20).groupby(["bucket", "variant", "week"])
    buckets = by_arm.agg(units=("y", "size"), y=("y", "sum")).reset_index()
    readings = FRAME.groupby(["variant", "week"]).y.agg(n="size", mean="mean", variance="var").reset_index()
    for layout, file, assignments, metric in [
        ("long", FRAME, None, "y"),
        ("wide", wide, None, "spend"),
        ("events", events, csv(exposures), "y"),
        ("buckets", buckets, None, "y"),
        ("snapshots", readings.assign(metric="y"), None, "y"),
    ]:
        found = look(csv(file), assignments)
        assert (found.spec["layout"], found.metrics[0]) == (layout, metric)
        assert metric in Dataset(csv(file), assignments, **found.spec).manifest.metrics


def test_what_is_stated_stands():
    found = look(csv(FRAME), arm="region", control="north")
    assert (found.spec["arm"], sorted(found.arms)) == ("region", ["north", "south", "west"])


def test_parquet_must_be_whole():
    FRAME.to_parquet(file := io.BytesIO(), index=False)
    assert look(file.getvalue()).spec == SPEC
    with pytest.raises(InvalidError, match="needs the whole file"):
        look(file.getvalue()[:2000])
