"""Rows that were sent again with other values."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from app.errors import InvalidError
from app.ingest import pipeline
from tests.support.data import csv_bytes
from tests.support.local import Dataset

UNITS = pd.DataFrame({"unit": np.arange(200), "arm": ["control", "test"] * 100})
EXPOSURES = UNITS.assign(assigned_at="2026-03-02 00:00")
ROWS = UNITS.merge(pd.DataFrame({"period": [1, 2, 3]}), how="cross").assign(
    y=np.random.default_rng(0).poisson(9, 600), z=np.arange(600) % 7
)
DATED = ROWS.drop(columns=["arm", "period"]).assign(date=[f"2026-03-0{period + 1}" for period in ROWS.period])
EVENTS = DATED.drop(columns="date").assign(timestamp=DATED.date + " 10:11:12", key=np.arange(600))
OF_EVENTS = {"layout": "events", "period_length": "day", "end": "2026-03-05", "event_id": "key"}
NAMED = ROWS.melt(["unit", "arm", "period"], var_name="metric", value_name="y_or_z").rename(columns={"y_or_z": "y"})
WIDE = UNITS.assign(y_1=ROWS.y[::3].to_numpy(), y_2=ROWS.y[1::3].to_numpy())
SHAPES = {
    "long": (ROWS, None, {}, "y"),
    "named": (NAMED, None, {"metric_name": "metric", "metric_value": "y"}, "y"),
    "wide": (WIDE, None, {"layout": "wide"}, "y_2"),
    "daily": (DATED, EXPOSURES, {"period": "date"}, "y"),
    "events": (EVENTS, EXPOSURES, OF_EVENTS, "y"),
}


def suspicions(dataset):
    return {code for code in dataset.warnings if code.startswith("suspected_")}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("old", "new"), [("2026-04-01T12:00:00+02:00", "2026-04-01T11:00:00Z"), (9, 10), (None, "2 Apr 2026")]
)
def test_the_latest_row_counts(shape, old, new, monkeypatch):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 1500)
    rows, exposures, spec, amount = SHAPES[shape]
    stale = rows[::5].assign(**{amount: rows[amount][::5] + np.resize([-4, 50], len(rows[::5]))}, loaded=old)
    sent = pd.concat([rows.assign(loaded=new), stale]).sample(frac=1, random_state=1)
    dataset = Dataset(csv_bytes(sent), exposures, revised_at="loaded", **spec)
    assert_frame_equal(dataset.frame(), Dataset(csv_bytes(rows), exposures, **spec).frame())
    assert f"Ignored: {len(stale)} rows" in dataset.warnings["revised_rows"]
    assert not suspicions(dataset)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_tie_is_a_doubt_in_any_order(shape):
    rows, exposures, spec, amount = SHAPES[shape]
    sent = pd.concat([rows, rows[:30].assign(**{amount: 99}), rows[30:40]]).assign(loaded=1)
    for ordered in (sent, sent[::-1]):
        dataset = Dataset(ordered, exposures, revised_at="loaded", **spec)
        assert_frame_equal(dataset.frame(), Dataset(rows, exposures, **spec).frame())
        assert dataset.warnings["suspected_conflicting_rows"].startswith("30 ")


def test_conflicting_events_reach_the_verdict_of_their_metric_alone():
    sent = pd.concat([EVENTS, EVENTS[3::6].assign(y=0)])
    forward, backward = (Dataset(each, EXPOSURES, **OF_EVENTS) for each in (sent, sent[::-1]))
    assert_frame_equal(forward.frame(), backward.frame())
    assert '"revised_at"' in forward.warnings["suspected_conflicting_rows"]
    for outcome, doubted in (("y", True), ("z", False)):
        reasons = forward.forecast("last", outcome=outcome).comparisons[0].verdict.reasons
        assert ("suspected_conflicting_rows" in {reason.code for reason in reasons}) == doubted


def test_plain_repeats_and_strangers_are_no_conflict():
    later = EVENTS[:50].assign(timestamp="2026-03-04 23:00:00")
    strangers = EVENTS[:2].assign(unit=999, key=1, y=[1, 2])
    dataset = Dataset(pd.concat([later, EVENTS, strangers]), EXPOSURES, **OF_EVENTS)
    assert_frame_equal(dataset.frame(), Dataset(EVENTS, EXPOSURES, **OF_EVENTS).frame())
    assert not suspicions(dataset)


def test_a_correction_moves_an_event_and_mends_a_covariate():
    wrong = EVENTS[:9].assign(timestamp="2026-03-04 23:00:00", v=1)
    dataset = Dataset(pd.concat([wrong, EVENTS.assign(v=2)]), EXPOSURES, revised_at="v", **OF_EVENTS)
    assert_frame_equal(dataset.frame(), Dataset(EVENTS, EXPOSURES, **OF_EVENTS).frame())
    sent = pd.concat([ROWS[:1].assign(country="de", v=1), ROWS.assign(country="fr", v=2)])
    assert set(Dataset(sent, revised_at="v").frame().country) == {"fr"}


def test_what_is_missing_is_named():
    with pytest.raises(InvalidError, match='set "revised_at"'):
        Dataset(pd.concat([ROWS, ROWS[:1]]))
    with pytest.raises(ValueError, match="event_id"):
        Dataset(EVENTS, EXPOSURES, layout="events", revised_at="z")
    with pytest.raises(InvalidError, match='"soon" is not a date'):
        Dataset(ROWS.assign(v="soon"), revised_at="v")


def test_a_conflict_in_a_column_of_many_metrics_concerns_them_all():
    sent = pd.concat([NAMED, NAMED[-9:].assign(y=99)]).assign(v=1)
    result = Dataset(sent, revised_at="v", metric_name="metric", metric_value="y").forecast("last", outcome="z")
    assert "suspected_conflicting_rows" in {reason.code for reason in result.comparisons[0].verdict.reasons}
