"""A dataset knows how long its period is wherever the spec, the labels or a column's name tell, and not otherwise."""

import pandas as pd
import pytest

from app.contracts.datasets import DatasetSpec
from app.errors import Notice
from app.storage.periods import implied_period_days
from tests.support.local import Dataset

WEEKS = ["2026-01-05", "2026-01-12", "2026-01-26"]
LABELS = [
    ("period", [1, 2, 3], {}, None),
    ("visit", [1, 2, 3], {"period": "visit"}, None),
    ("week", [1, 2, 3], {}, 7),
    ("MonthNumber", [1, 2, 3], {}, 30.4375),
    ("period", ["week 1", "week 2", "week 3"], {}, 7),
    ("period", ["d1", "d2", "d3"], {}, 1),
    ("period", ["2026-W03", "2026-W04", "2026-W05"], {}, 7),
    ("period", ["2026-Q1", "2026-Q2", "2026-Q3"], {}, 91.3125),
    ("day", WEEKS, {}, 7),
    ("date", ["2026-01-31", "2026-02-28", "2026-03-31"], {}, 30.4375),
]


@pytest.mark.parametrize("layout", ["long", "buckets", "snapshots"])
@pytest.mark.parametrize(("column", "labels", "spec", "days"), LABELS)
def test_from_the_period_column(layout, column, labels, spec, days):
    rows = [(unit, unit % 2, label, unit + place) for unit in range(24) for place, label in enumerate(labels)]
    frame = pd.DataFrame(rows, columns=["unit", "arm", column, "y"])
    if layout == "buckets":
        frame = frame.rename(columns={"unit": "bucket"}).assign(units=50)
    if layout == "snapshots":
        frame = frame[frame.unit < 2].drop(columns=["unit", "y"]).assign(metric="y", units=50, mean=1, variance=1)
    assert Dataset(frame, layout=layout, **spec).manifest.period_days == days


def test_from_exposures_one_date_and_wide_columns():
    exposures = pd.DataFrame({"unit": range(24), "arm": [0, 1] * 12, "assigned_at": WEEKS[0]})
    rows = pd.DataFrame([(unit, day, unit) for unit in range(24) for day in WEEKS], columns=["unit", "date", "y"])
    assert Dataset(rows, exposures, layout="events").manifest.period_days == 7
    assert Dataset(rows, exposures, period_length=14).manifest.period_days == 14
    assert Dataset(exposures.rename(columns={"assigned_at": "date"}).assign(y=1)).manifest.period_days is None
    wide = exposures.drop(columns="assigned_at").assign(y_day1=range(24), y_day2=1)
    assert Dataset(wide, layout="wide", columns="{metric}_day{period}").manifest.period_days == 1


@pytest.mark.parametrize(
    ("code", "message", "days"),
    [
        ("recognised_columns", 'Recognised in the file: "user" as "unit", "week" as "period". If that is wrong', 7),
        ("assumed_first_period", "An experiment's earliest date was taken as period 1, and a period as 2 days.", 2),
        ("assumed_first_period", 'The earliest date, "2026-01-05", was taken as period 1.', None),
    ],
)
def test_from_what_an_earlier_release_stored(code, message, days):
    assert implied_period_days(DatasetSpec(), [Notice(code, message)]) == days
