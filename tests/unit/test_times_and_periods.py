"""What times, dates and the labels of periods mean."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError
from app.ingest.cells.periods import number_periods
from app.ingest.cells.times import read_times
from app.ingest.cells.zones import zone_of
from app.ingest.formats.batches import CellLocation, Cells
from tests.support.data import csv_bytes
from tests.support.local import Dataset

NAN = np.nan
EXPOSURES = b"unit,arm,assigned_at\na,control,2026-03-02 15:00\nb,test,2026-03-04 09:30\n"


def panel(dataset, metric="y"):
    frame = dataset.frame()
    return frame[frame.period > 0].pivot(index="unit", columns="period", values=metric).to_numpy()


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("2026-03-02 10:00:00 America/Los_Angeles", None),
        ("3/2/2026 10:00 AM america/los_angeles", "Asia/Tokyo"),
        ("2026-03-02T19:00:00+01:00[Europe/Paris]", None),
        ("2026-03-02 10:00:00 PST", None),
        ("2026-03-02 10:00:00 -0800 PST", None),
        ("Mon Mar 02 2026 10:00:00 GMT-0800 (Pacific Standard Time)", None),
        ("2026-03-02 12:00:00 CST", "America/Chicago"),
        ("2026-03-02 19:00:00", "Europe/Paris"),
        ("02.03.2026 19:00", "Europe/Paris"),
        ("2026-03-02 18:00:00 UTC", "Europe/Paris"),
        ("1772474400", "Europe/Paris"),
        ("46083.75", None),
        ("46083,791666667", "Europe/Paris"),
    ],
)
def test_zones_and_day_numbers(text, zone):
    times = read_times(Cells("time", pa.array([text]), np.array([2]), "line"), False, zone_of(zone))
    assert times.values.tolist() == [1772474400 * 10**6]


def test_an_unknown_or_ambiguous_zone_is_refused():
    with pytest.raises(ValidationError, match="IANA"):
        DatasetSpec(timezone="Paris")
    with pytest.raises(InvalidError, match='"timezone"'):
        Dataset(b"unit,timestamp\na,2026-03-02 12:00:00 CST\n", EXPOSURES, layout="events")


@pytest.mark.parametrize(
    ("labels", "spec", "numbers"),
    [
        (["202551", "202552", "202601"], {}, [1, 2, 3]),
        (["202652", "202653", "202701"], {"first_period": "202653"}, [0, 1, 2]),
        (["202651", "202652", "202701"], {}, [1, 2, 3]),
        (["2025-52", "2026-01", "2026-03"], {"first_period": "2025-12-29"}, [0, 1, 3]),
        (["202511", "202512", "202601"], {}, [1, 2, 3]),
        (["2025.0", "2026.0"], {"first_period": 2026}, [0, 1]),
        (["202601", "202603"], {"first_period": 202601, "period_length": 30}, [1, 3]),
        (["KW 52/2025", "KW 1/2026"], {}, [1, 2]),
        (["2025Q4", "2026Q1", "2026Q2"], {"first_period": "2026Q1"}, [0, 1, 2]),
        (["2026-03-02/2026-03-08", "2026-03-09/2026-03-15"], {"first_period": "2026-03-09"}, [0, 1]),
        (["02.03.2026 - 08.03.2026", "09.03.2026 - 15.03.2026"], {}, [1, 2]),
        (["20507", "20514"], {"first_period": "2026-03-02"}, [0, 1]),
        (["46076", "46083"], {"first_period": "2026-03-02"}, [0, 1]),
        (["2026-03-01 00:00+13:00", "2026-03-02 00:00+13:00"], {"first_period": "2026-03-02"}, [0, 1]),
        (["2026-02-22T23:00Z", "2026-03-01T23:00Z"], {"first_period": "2026-03-02"}, [0, 1]),
        (["2026-02-28T23:00Z", "2026-03-01T23:00Z"], {"first_period": "2026-03-02", "timezone": "CET"}, [0, 1]),
    ],
)
def test_labels_of_periods(labels, spec, numbers):
    seen = {label: CellLocation(line, "line", "period", label) for line, label in enumerate(labels, 2)}
    assert list(number_periods(seen, DatasetSpec(**spec)).numbers.values()) == numbers


def long_file(*periods):
    rows = [(unit, unit, period, y) for unit in "01" for y, period in enumerate(periods)]
    return csv_bytes(pd.DataFrame(rows, columns=["unit", "arm", "period", "y"]))


def test_a_week_that_is_cut_short_is_told_or_left_out():
    with pytest.raises(InvalidError, match="cuts in two"):
        Dataset(long_file("2025-52", "2026-00", "2026-01"))
    spans = long_file("2026-03-02/2026-03-08", "2026-03-09/2026-03-15", "2026-03-16/2026-03-17")
    assert "suspected_short_period" in Dataset(spans).warnings
    assert Dataset(spans, end="2026-03-18").manifest.last == 2


def test_days_are_summed_to_whole_weeks():
    days = long_file(*pd.date_range("2026-02-28", "2026-03-17").strftime("%F"))
    dataset = Dataset(days, period_length="week", first_period="2026-03-02")
    assert (dataset.manifest.first, panel(dataset)[0].tolist()) == (1, [sum(range(2, 9)), sum(range(9, 16))])
    assert "8 rows" in dataset.warnings["incomplete_periods"]


def test_weekly_rows_on_each_units_own_dates_are_not_summed():
    rows = b"unit,arm,period,y\na,0,2026-03-02,1\na,0,2026-03-09,2\nb,1,2026-03-03,1\nb,1,2026-03-10,2\n"
    with pytest.raises(InvalidError, match='"assignments"'):
        Dataset(rows, period_length="week")


DAYS = b"unit,date,y\na,2026-03-01,1\na,2026-03-02,2\na,2026-03-03,4\na,2026-03-05,8\nb,2026-03-04,16\nb,2026-03-06,\n"


def test_daily_rows_count_from_each_date_of_exposure():
    np.testing.assert_equal(panel(Dataset(DAYS, EXPOSURES, period_length=2)), [[6, 8], [16, NAN]])
    np.testing.assert_equal(panel(Dataset(DAYS, EXPOSURES, period_length=2, absent="missing"))[0], [6, NAN])
    np.testing.assert_equal(panel(Dataset(DAYS, EXPOSURES))[1, :3], [16, 0, NAN])
    late = EXPOSURES.replace(b"15:00", b"15:00Z")
    assert panel(Dataset(DAYS, late, period_length=2, timezone="Asia/Tokyo"))[0].tolist() == [4, 8]
    with pytest.raises(InvalidError, match="lines 2 and 8"):
        Dataset(DAYS + b"a,2026-03-01,1\n", EXPOSURES)


def test_a_ramp_is_found_beside_daily_rows():
    unit = np.arange(2000)
    arms = np.where(unit % np.where(unit < 1000, 10, 2) == 0, "test", "control")
    exposures = pd.DataFrame(
        {"unit": unit, "arm": arms, "first_seen": np.where(unit < 1000, "2026-03-02", "2026-03-04")}
    )
    days = pd.DataFrame({"unit": unit, "date": np.where(unit % 3, "2026-03-04", "2026-03-05"), "y": 1})
    assert Dataset(days, exposures).manifest.strata == ["entry_cohort"]


def test_events_with_only_a_date_count_from_the_date_of_exposure():
    dataset = Dataset(DAYS, EXPOSURES, layout="events", period_length=2, end="2026-03-06")
    np.testing.assert_equal(panel(dataset), [[6, 8], [16, NAN]])
    assert "dates_without_times" in dataset.warnings


def test_days_follow_the_zones_clock():
    exposures = b"unit,arm,assigned_at\na,0,2026-03-08 00:00\nb,1,2026-03-08 00:00\n"
    events = b"unit,timestamp,y\na,2026-03-09T03:59:00Z,1\na,2026-03-09T04:01:00Z,2\n"
    spec = {"layout": "events", "period_length": "day", "end": "2026-03-10", "timezone": "America/New_York"}
    assert panel(Dataset(events, exposures, **spec))[0].tolist() == [1, 2]


def steady_events():
    times = pd.date_range("2026-03-01 00:00:07", "2026-03-19", freq="3733s")
    return pd.DataFrame({"unit": np.resize(["a", "b"], len(times)), "timestamp": times, "y": 1})


def test_stray_events_do_not_set_the_start_or_the_end():
    events = steady_events()
    strays = events[:3].assign(timestamp=pd.to_datetime(["1970-01-01", "2026-04-02", "2031-01-01"]))
    clean, dirty = (Dataset(each, EXPOSURES, layout="events") for each in (events, pd.concat([events, strays])))
    assert (
        dirty.frame()
        .query("period > 0")
        .y.reset_index(drop=True)
        .equals(clean.frame().query("period > 0").y.reset_index(drop=True))
    )
    assert "2 stray events" in dirty.warnings["stray_end"]
    assert "stray_start" in dirty.warnings
    assert not {"stray_start", "stray_end"} & set(clean.warnings)


@pytest.mark.parametrize(
    ("spell", "code"),
    [
        (lambda time: f"{time.timestamp() * 1000:.5E}", "suspected_rounded_times"),
        (lambda time: str(int(round(time.timestamp(), -4))), "suspected_rounded_times"),
        (lambda time: f"{time:%F}T05:00Z", "suspected_dates_without_times"),
        (lambda time: f"{time:%F}" if time.day > 9 else str(time), "suspected_dates_without_times"),
        (lambda time: f"{time.timestamp():.9E}", None),
        (lambda time: str(int(time.floor("h").timestamp())), None),
    ],
)
def test_times_that_lost_their_precision_are_suspected(spell, code):
    events = steady_events()
    events = events.assign(timestamp=events.timestamp.map(spell), y=events.index)
    exposures = EXPOSURES + b"c,test,2026-03-04 10:31\n"
    warnings = Dataset(csv_bytes(events), exposures, layout="events").warnings
    assert [each for each in warnings if each.endswith("_times")] == ([code] if code else [])
