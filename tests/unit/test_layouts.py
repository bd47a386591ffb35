"""Wide files, rows per metric and events, against the same panel built in pandas."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from app.errors import InvalidError
from app.ingest import pipeline
from app.ingest.cells.times import read_times
from app.ingest.formats.batches import Cells
from tests.support.data import autoregressive, csv_bytes, real
from tests.support.local import Dataset, figures

LONG = autoregressive(20, periods=3, first=-1)
KEYS = ["unit", "arm", "x", "region"]


@pytest.mark.parametrize("pattern", ["{metric}_{period}", "Week {period} ({metric})"])
def test_wide(pattern):
    wide = LONG.pivot(index=KEYS, columns="period", values=["y", "s"])
    wide.columns = [pattern.format(metric=metric, period=period) for metric, period in wide.columns]
    dataset = Dataset(csv_bytes(wide.reset_index().assign(income_2025=1)), layout="wide", columns=pattern)
    assert_frame_equal(dataset.frame().drop(columns="income_2025"), Dataset(LONG).frame())
    with pytest.raises(InvalidError, match="a row twice"):
        Dataset(pd.concat([wide, wide[:1]]).reset_index(), layout="wide", columns=pattern)


def test_a_row_per_metric():
    rows, spec = LONG.melt([*KEYS, "period"], var_name="Metric"), {"metric_name": "metric", "metric_value": "value"}
    assert_frame_equal(Dataset(rows, **spec).frame(), Dataset(LONG).frame(), check_like=True)
    assert "1 absent row" in Dataset(rows[1:], **spec).warnings["absent_rows"]
    with pytest.raises(InvalidError, match='"y" in period -1 twice'):
        Dataset(pd.concat([rows, rows[:1]]), **spec)


EXPOSURES = b"""unit,arm,assigned_at,country
a,control,2026-03-02T12:00:00Z,fr
a,control,2026-03-01T12:00:00Z,fr
b,test,2026-03-02T14:00:00+02:00,de
idle,test,2026-03-01T00:00:00Z,de
both,test,2026-03-01T00:00:00Z,de
both,control,2026-03-02T00:00:00Z,de
"""
EVENTS = b"""unit,timestamp,kind,revenue
a,2026-02-28T12:00:00Z,buy,1
a,2026-03-01T12:00:00Z,buy,2
a,2026-03-02T11:59:59Z,view,
a,2026-03-02T12:00:00Z,buy,4
b,2026-03-02T13:00:00Z,buy,8
b,2026-03-03T13:00:00Z,buy,16
both,2026-03-02T00:00:00Z,buy,32
stranger,2026-03-02T00:00:00Z,buy,64
,2026-03-02T00:00:00Z,buy,128
"""
DAILY = {"layout": "events", "period_length": "day", "end": "2026-03-04"}


def by_unit(dataset, metric):
    return dataset.frame().pivot(index="unit", columns="period", values=metric).to_numpy()


def test_events_count_from_each_first_exposure_and_everything_dropped_is_counted():
    dataset = Dataset(EVENTS, EXPOSURES, **DAILY)
    np.testing.assert_equal(by_unit(dataset, "revenue"), [[1, 2, 4, np.nan], [0, 8, np.nan, np.nan], [0, 0, 0, 0]])
    assert by_unit(dataset, "events")[0, 1] == 2
    assert list(dataset.manifest.covariates) == ["country"]
    counts = {"units_in_two_arms": "1 unit", "unexposed_events": "2 events", "anonymous_events": "1 event"}
    counts |= {"events_outside_periods": "1 event", "repeated_exposures": "1 repeated", "blank_event_values": "1 blank"}
    assert {code: count for code, count in counts.items() if count in dataset.warnings[code]} == counts


def test_named_events_are_counted_or_summed():
    assert by_unit(Dataset(EVENTS, EXPOSURES, metric_name="kind", **DAILY), "view")[0, :3].tolist() == [0, 1, 0]
    summed = Dataset(EVENTS, EXPOSURES, metric_name="kind", metric_value="revenue", **DAILY)
    assert (list(summed.manifest.metrics), by_unit(summed, "buy")[0, :3].tolist()) == (
        ["buy", "view", "events"],
        [1, 2, 4],
    )


@pytest.mark.parametrize(
    ("events", "exposures", "spec", "mentions"),
    [
        (EVENTS, EXPOSURES.replace(b"2026-03-02T12", b"soon"), {}, 'In "assignments": Column "assigned_at", line 2'),
        (EVENTS, EXPOSURES.replace(b"arm", b"side"), {}, 'assignments file has no column "arm"'),
        (EVENTS.replace(b",64", b",$64"), EXPOSURES, {}, "line 9"),
        (b"unit,timestamp\nz,2026-03-02\n", EXPOSURES, {}, "No event belongs"),
        (EVENTS, EXPOSURES, {"period_length": "week"}, "No period has passed"),
        (EVENTS, EXPOSURES, {"end": "2126-01-01"}, "1,000 periods"),
        (EVENTS, EXPOSURES, {"end": "03/04/2026"}, '"end"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_events_are_refused(events, exposures, spec, mentions):
    with pytest.raises(InvalidError) as refusal:
        Dataset(events, exposures, **DAILY | spec)
    assert mentions in refusal.value.message


@pytest.mark.parametrize("partition_cells", [8_000_000, 20_000])
def test_a_retailers_events_give_the_forecast_of_the_panel_built_in_pandas(monkeypatch, partition_cells):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", partition_cells)
    events, rng = pd.read_csv(real("onlineretail.csv"), parse_dates=["timestamp"]), np.random.default_rng(0)
    units = pd.DataFrame({"unit": events.unit.unique()[:4000]})
    units["arm"] = rng.choice(["control", "treatment"], len(units))
    units["assigned_at"] = pd.Timestamp("2011-03-01") + pd.to_timedelta(rng.integers(0, 200 * 24, len(units)), "h")
    end, length = pd.Timestamp("2011-12-01"), pd.Timedelta(days=28)

    whole = units[units.assigned_at + 4 * length <= end]
    rows = events.merge(whole).assign(events=1, period=lambda f: (f.timestamp - f.assigned_at) // length + 1)
    metrics = ["revenue", "items", "lines", "cancellation", "events"]
    every = pd.MultiIndex.from_product([whole.unit, range(-1, 5)], names=["unit", "period"])
    panel = rows.groupby(["unit", "period"])[metrics].sum().reindex(every, fill_value=0).reset_index()

    spec = {"outcome": "revenue", "observed_periods": 4, "pre_periods": 2}
    expected = Dataset(panel.merge(whole[["unit", "arm"]])).forecast(**spec)
    dataset = Dataset(
        real("onlineretail.csv").read_bytes(), csv_bytes(units), layout="events", period_length=28, end=str(end)
    )
    result = dataset.forecast(**spec)
    assert result.comparisons[0].units == expected.comparisons[0].units
    assert_allclose(figures(result), figures(expected), rtol=1e-7)
    assert any(f"{len(units) - len(whole)} units" in warning.message for warning in result.warnings)


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y/%m/%d %H:%M:%S UTC",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%B %d, %Y, %I:%M:%S%p",
    "%a, %d %b %Y %H:%M:%S GMT",
]


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(10**9, 3 * 10**9), st.sampled_from(["Asia/Kolkata", "America/St_Johns"]))
def test_every_spelling_of_a_time_is_the_same_moment(seconds, zone):
    moment = pd.Timestamp(seconds, unit="s", tz="UTC")
    texts = [*map(moment.strftime, SPELLINGS), moment.tz_convert(zone).isoformat(), str(seconds), f"{seconds}000"]
    for column in (texts, *([text] for text in texts)):
        cells = Cells("time", pa.array(column), np.arange(len(column)) + 1, "line")
        assert set(read_times(cells, day_first=False).values) == {seconds * 10**6}


def test_a_few_days_before_an_exposure_are_no_gap():
    rows = b"unit,period,y\na,2026-03-02,1\nb,2026-03-03,2\nb,2026-03-10,3\n"
    exposures = b"unit,arm,assigned_at\na,control,2026-03-02\nb,test,2026-03-04\n"
    assert "absent_periods" not in Dataset(rows, exposures, period_length="week").warnings
