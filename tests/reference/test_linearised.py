"""Linearised replicates against refitted ones."""

import numpy as np
from numpy.testing import assert_allclose

from app.stats.data import linearised
from app.stats.data.buckets import Buckets
from tests.support.data import wide_window
from tests.support.local import Dataset, figures


def test_a_small_change_of_weights_moves_the_slopes_as_least_squares_does():
    rng = np.random.default_rng(0)
    values, keys = 5 + rng.normal(size=(600, 6)) @ rng.normal(size=(6, 6)), np.arange(600) // 20
    buckets, weights = Buckets.of(values.T, keys), 1 + 1e-4 * rng.normal(size=(1, 30))
    line = linearised.Linearised.of(buckets, buckets.moments(np.ones((1, 30))), np.array([4, 5]), np.arange(4))
    root = np.sqrt(weights[0, keys])[:, None]
    refitted = np.linalg.lstsq(root * np.c_[values[:, :4], np.ones(600)], root * values[:, 4:])[0][:4]
    moved = refitted - line.slopes
    assert_allclose(line.under(weights)[0] - line.slopes, moved, atol=1e-3 * np.abs(moved).max())


def test_a_wide_window_gives_the_same_estimates_and_nearly_the_same_errors(monkeypatch, no_verdicts):
    dataset = Dataset(wide_window(10_000)[0])
    quick = dataset.forecast(horizon=24, replicates=50)
    monkeypatch.setattr(linearised, "FEWEST_SLOPES", np.inf)
    refitted = dataset.forecast(horizon=24, replicates=50)
    assert_allclose(figures(quick), figures(refitted))
    assert 0 < np.abs(figures(quick, "std_error") / figures(refitted, "std_error") - 1).max() < 0.05
