"""Needs merge, so that a job with many fits reads the shards no more often than a forecast does."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.analysis import comparisons
from app.sources.columns import Series
from app.sources.need import Need, Population, Table
from app.stats.data.buckets import Buckets
from tests.support.data import autoregressive
from tests.support.local import Dataset, figures

FEW = {"inference": {"replicates": 20}}


def reads_of_a_shard(dataset, kind, **spec):
    reads, get = Counter(), dataset.store.get

    def counting(folder, names=None):
        reads[folder] += 1
        return get(folder, names)

    dataset.store.get = counting
    dataset.job(kind, **FEW, **spec)
    dataset.store.get = get
    return max(reads.values())


@pytest.mark.parametrize("spec", [{}, {"cap": 0.99}], ids=["plain", "capped"])
@pytest.mark.parametrize("blank_share", [0, 0.01])
def test_backtests_sensitivity_and_segments_scan_as_often_as_a_forecast(blank_share, spec):
    frame = autoregressive(periods=9, first=0)
    blank = np.random.default_rng(0).random((2, len(frame))) < blank_share
    dataset = Dataset(frame.assign(y=frame.y.mask(blank[0]), s=frame.s.mask(blank[1])))
    forecast = reads_of_a_shard(dataset, "forecast", horizon=12, **spec)
    if not blank_share and not spec:
        assert forecast == 3  # A sample finds the drivers, one scan counts the arms by region, and one sums.
    assert reads_of_a_shard(dataset, "backtest", **spec) <= forecast
    assert reads_of_a_shard(dataset, "sensitivity", horizon=12, **spec) <= forecast
    assert reads_of_a_shard(dataset, "forecast", horizon=12, by="region", **spec) <= forecast


def test_a_table_is_dropped_only_where_a_wider_one_has_its_units_and_buckets():
    everyone, columns = Population("d"), tuple(Series("y", period) for period in (1, 2, 3))
    narrow, wide = Table(everyone, columns[:2], 1024), Table(everyone, columns, 1024)
    coarse, fewer = Table(everyone, columns[:1], 100), Table(Population("d", columns[:1]), columns[:1], 1024)
    assert (Need.of([narrow, coarse]) + Need.of([wide, fewer, narrow])).queries == (coarse, wide, fewer)


def test_selected_and_mixed_columns_equal_a_fresh_summary():
    rng = np.random.default_rng(0)
    values, keys = rng.gamma(2, size=(4, 300)), rng.integers(7, size=300).astype(np.uint64)
    found = Buckets.of(values, keys).adding(np.array([0, 1]), np.array([2, 3]), 0.5).select(np.array([1, 3, 0]))
    expected = Buckets.of(np.array([values[1] + values[3] / 2, values[3], values[0] + values[2] / 2]), keys)
    assert_allclose(found.about(expected.centre).products, expected.products)
    assert_allclose(found.mean, expected.mean)


def test_requests_too_large_for_one_summary_give_the_same_figures(monkeypatch):
    dataset = Dataset(autoregressive())
    together = dataset.forecast(by="region")
    monkeypatch.setattr(comparisons, "BUCKET_CELLS", 1)
    assert reads_of_a_shard(dataset, "forecast", horizon=10, by="region") > 4
    assert_allclose(figures(dataset.forecast(by="region"), "lower", 2), figures(together, "lower", 2))
