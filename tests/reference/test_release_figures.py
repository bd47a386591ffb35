"""Seeded jobs on clean data give the figures that release 1 gave.

The figures in `tests/stored` came from release 1's code. A change that moves one changes users' results.
"""

import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.data import ROOT, autoregressive
from tests.support.local import Dataset

STORED = ROOT / "tests" / "stored" / "release_1_figures.json"


def job(kind, replicates=100, method="bootstrap", **spec):
    return {"kind": kind, "horizon": 8, "inference": {"replicates": replicates, "method": method}} | spec


def forecast(model, **spec):
    return job("forecast", model=model, observed_periods=4, **spec)


CASES = {
    "linear": forecast("linear"),
    "linear with covariates": forecast("linear", covariates=["x", "region"], pre_periods=2, cap=0.99),
    "linear by permutation": forecast("linear", method="permutation"),
    "linear by rerandomization": forecast("linear", method="rerandomization"),
    "linear of a ratio": forecast("linear", outcome={"numerator": "y", "denominator": "s"}),
    "linear by region": forecast("linear", by="region"),
    "linear_knots": forecast("linear_knots"),
    "longitudinal": forecast({"name": "longitudinal", "bins": 2}, replicates=10, surrogates=[]),
    "additive": forecast("additive"),
    "elastic_net": forecast("elastic_net", replicates=5),
    "knn": forecast({"name": "knn", "max_units": 300}, replicates=5),
    "surrogate_index": forecast("surrogate_index"),
    "var": forecast({"name": "var", "lags": 1}),
    "constant": forecast("constant"),
    "last": forecast("last"),
    "backtest": job("backtest", models=["linear", "last"], observed_periods=[3, 5]),
    "assumption_tests": {"kind": "assumption_tests", "observed_periods": 4},
    "sensitivity": job("sensitivity", model="linear", observed_periods=4, thetas=[0.5]),
    "plan": job("plan", model="linear", observed_periods=4, target_width=0.3),
}


@cache
def dataset():
    # One arm has more units than buckets, and the other fewer.
    return Dataset(autoregressive(1500, periods=8, first=-7, sizes={"treatment": 800}))


def key_figures(result):
    if result.kind == "backtest":
        rows, fields = result.scores, ["bias", "mse", "coverage"]
    elif result.kind == "assumption_tests":
        rows, fields = result.tests, ["statistic", "p_value"]
    elif result.kind == "sensitivity":
        rows, fields = [*result.subsets, *result.omitted, *result.tipping_points], ["estimate", "std_error"]
    elif result.kind == "plan":
        rows, fields = result.options, ["expected_width"]
    else:
        rows = [row for each in result.comparisons for row in (each.effects[-1], each.cumulative)]
        fields = ["estimate", "std_error", "p_value"]
    return np.array([getattr(row, field) for row in rows for field in fields], float)


@pytest.mark.parametrize("name", CASES)
def test_a_job_gives_the_figures_of_release_1(name):
    expected = np.array(json.loads(STORED.read_text())[name], float)
    assert_allclose(key_figures(dataset().job(**CASES[name])), expected, rtol=1e-5, atol=1e-9)
