import numpy as np
import pandas as pd
import pytest

from app.errors import InvalidError
from app.sources.snapshots import read_readings
from tests.support.executors import RoundTripExecutor
from tests.support.local import Dataset


def readouts(periods=(1, 2, 4, 5), arms=("a_test", "control"), **more):
    rows = [
        {"arm": arm, "metric": "y", "period": period, "units": 100 * step, "mean": step / 4, "variance": 2.5, **more}
        for arm in arms
        for step, period in enumerate(periods, 1)
    ]
    return pd.DataFrame(rows)


def read(file, **spec):
    dataset = Dataset(file, layout="snapshots", **spec)
    return dataset, read_readings(RoundTripExecutor(lambda _: dataset.store), dataset.panel)


def test_a_skipped_period_and_a_blank_variance_cost_only_themselves():
    frame = readouts()
    frame.loc[0, "variance"] = np.nan
    dataset, [found] = read(frame)
    assert found.arms == dataset.panel.arms == ["control", "a_test"]
    np.testing.assert_equal(found.units[1], [100, 200, np.nan, 300, 400])
    np.testing.assert_equal(found.variance[1], [np.nan, 2.5, np.nan, 2.5, 2.5])
    assert [arm.units for arm in dataset.manifest.arms] == [400, 400]
    assert list(dataset.warnings) == ["blank_variance"]


def test_a_spreadsheets_export_with_dates_reads_alike():
    frame = readouts(["27.02.2026", "01.03.2026", "04.03.2026"]).rename(columns={"units": "Users", "period": "Date"})
    _, [found] = read(b"Readouts\n\n" + frame.to_csv(index=False, sep=";", decimal=",").encode())
    np.testing.assert_equal(found.mean[0], [0.25, np.nan, 0.5, np.nan, np.nan, 0.75])


def test_daily_readings_stand_for_the_week_that_they_end():
    days = pd.date_range("2026-03-02", periods=16).strftime("%Y-%m-%d")
    dataset, [found] = read(readouts(days), period_length="week")
    assert found.units[0].tolist() == [700, 1400]
    assert "readings_within_periods" in dataset.warnings


@pytest.mark.parametrize(
    ("column", "value", "code"),
    [
        ("units", 50, "falling_units"),
        ("units", 9000, "falling_units"),
        ("units", 0, "no_units"),
        ("variance", -1, "negative_variance"),
        ("period", 5, "conflicting_readings"),
    ],
)
def test_a_contradiction_is_named_and_left_out(column, value, code):
    frame = readouts(range(1, 7))
    frame.loc[2, column] = value
    dataset, [found] = read(frame)
    period = 5 if column == "period" else 3
    assert f'arm "a_test", "y", period {period}' in dataset.warnings[f"suspected_{code}"]
    assert np.flatnonzero(np.isnan(found.mean[1])).tolist() == sorted({2, period - 1})


def test_each_experiment_of_a_history_has_its_own_arms_and_start():
    frame = pd.concat(
        [
            readouts(["2020-01-01", "2020-01-08"], experiment="old"),
            readouts(["2026-03-03", "2026-03-17"], arms=["control", "b", "c"], experiment="new"),
            readouts(["2026-03-03"], arms=["b"], experiment="lone"),
        ]
    )
    dataset, found = read(frame)
    assert dataset.manifest.experiments == ["new", "old"]
    assert [each.mean.shape for each in found] == [(3, 3), (2, 2)]
    assert '"lone"' in dataset.warnings["experiments_left_out"]
    assert read(frame, where={"experiment": "old"})[0].panel.arms == ["control", "a_test"]


def test_a_missing_column_is_explained():
    with pytest.raises(InvalidError, match='needs a column "variance"'):
        read(readouts().rename(columns={"variance": "sd"}))
