"""Permutation, rerandomization, segments and backtests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.simulate import SCENARIOS
from tests.support.data import autoregressive, cube, scenario
from tests.support.local import Dataset, codes, figures

pytestmark = pytest.mark.usefixtures("no_verdicts")


def test_the_permutation_test_and_its_interval_match_scipy():
    frame = autoregressive(40, periods=2, lifts={"control": 0, "treatment": 0.5})
    effect = Dataset(frame).forecast("last", 3, 10_000, "permutation").comparisons[0].effects[0]
    control, treated = (cube(frame, arm, ["y"], [1]).ravel() for arm in ("control", "treatment"))

    def p_value(shift):
        def gap(a, b, axis):
            return np.abs(a.mean(axis) - b.mean(axis))

        return stats.permutation_test((treated - shift, control), gap, alternative="greater", rng=0).pvalue

    assert effect.p_value == pytest.approx(p_value(0), abs=0.015)
    assert_allclose([p_value(effect.lower), p_value(effect.upper)], 0.05, atol=0.01)


def test_a_permutation_p_value_is_never_zero():
    result = Dataset(autoregressive(lifts={"control": 0, "treatment": 3})).forecast(replicates=99, method="permutation")
    assert_allclose(figures(result, "p_value"), 0.01)


def test_the_permutation_test_holds_its_level_with_heavy_tails_at_90_10():
    rng = np.random.default_rng(0)
    frame = autoregressive(1250, periods=2)
    frame["y"] = np.exp(1.5 * frame.y)
    p_values = []
    for _ in range(80):
        frame["arm"] = np.where(rng.random(2500) < 0.1, "treatment", "control")[frame.unit]
        p_values.append(figures(Dataset(frame).forecast("last", 3, 19, "permutation"), "p_value")[0])
    assert stats.binomtest(int(np.sum(np.array(p_values) <= 0.05)), 80, 0.05).pvalue > 0.01
    assert "heavy_tails" in codes(Dataset(frame).forecast())


@pytest.mark.parametrize("method", ["permutation", "rerandomization"])
def test_a_large_effect_does_not_widen_intervals_through_the_buckets(method):
    dataset = Dataset(autoregressive(20_000, periods=3, lifts={"control": 0, "treatment": 0.4}))
    widths = [
        figures(result, "upper") - figures(result, "lower")
        for result in (dataset.forecast(horizon=6, replicates=500, method=each) for each in (method, "bootstrap"))
    ]
    assert_allclose(*widths, rtol=0.2)


def test_strata_keep_their_own_allocation():
    frame = autoregressive(600, periods=2, lifts={"control": 0, "treatment": 0})
    frame["y"] += 10 * (frame.region == "west")
    dataset = Dataset(frame)
    free, within = (dataset.forecast("last", 3, method="rerandomization", strata=s) for s in (None, "region"))
    assert figures(within, "std_error")[0] < 0.4 * figures(free, "std_error")[0]


def test_a_segment_is_the_forecast_of_its_units():
    frame = autoregressive(first=0)
    result = Dataset(frame).forecast(by="region")
    assert [comparison.segment for comparison in result.comparisons] == [None, "north", "south", "west"]
    assert_allclose(figures(result, comparison=3), figures(Dataset(frame[frame.region == "west"]).forecast()))

    before = frame[frame.period == 0]
    low = frame[frame.unit.isin(before.unit[before.s <= before.s.quantile(0.25)])]
    quartiles = Dataset(frame).forecast(by={"metric": "s", "quantiles": 4})
    assert len(quartiles.comparisons) == 5
    assert_allclose(figures(quartiles, comparison=1), figures(Dataset(low).forecast()))


def test_a_segment_empty_in_one_arm_says_so_and_the_rest_stand():
    frame = autoregressive()
    result = Dataset(frame[(frame.region != "north") | (frame.arm == "control")]).forecast(by="region")
    assert [bool(comparison.effects) for comparison in result.comparisons] == [True, False, True, True]
    assert "0 usable units" in result.comparisons[1].error.message


def test_a_backtest_scores_the_forecast_against_later_effects():
    frame = autoregressive(periods=8)
    dataset = Dataset(frame)
    result = dataset.job(
        "backtest", models=["linear", "additive"], observed_periods=[3, 4], inference={"replicates": 200}
    )
    forecast = dataset.forecast(horizon=8, observed_periods=3)
    means = frame.pivot_table("y", "period", "arm")
    errors = (figures(forecast) - (means.treatment - means.control).to_numpy())[3:]
    score = result.scores[0]
    assert (score.bias, score.rmse) == pytest.approx((np.abs(errors).mean(), np.sqrt((errors**2).mean())))
    assert score.mse == pytest.approx(np.mean(errors**2 + figures(forecast, "std_error")[3:] ** 2))
    assert score.effects[0].actual_std_error == pytest.approx(score.effects[0].std_error, rel=0.15)
    assert [(score.error is None, score.bias is None) for score in result.scores] == [(True, False)] * 2 + [
        (False, True)
    ] * 2


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenarios_true_effects_are_what_its_units_show(name):
    frame, truth = scenario(name, 20_000)
    groups = frame[frame.period > 0].groupby(["arm", "period"])[frame.columns[3]]
    mean, error = groups.mean(), np.sqrt((groups.sem() ** 2).groupby("period").sum())
    assert (np.abs(mean["treatment"] - mean["control"] - truth) < 4 * error).all()


@pytest.mark.parametrize(
    ("name", "linear", "constant"),
    [
        ("stabilised_1", [0.026, 0.029, 0.028], [1.661, 1.244, 0.992]),
        ("stabilised_2", [0.015, 0.016, 0.015], [1.338, 1.002, 0.8]),
    ],
)
def test_the_papers_tables_are_reproduced(name, linear, constant):
    spec = {"models": ["linear", "constant"], "observed_periods": [2, 3, 4], "inference": {"replicates": 2}}
    runs = [Dataset(scenario(name, 5000, seed)[0]).job("backtest", **spec) for seed in range(5)]
    bias = np.mean([[score.bias for score in run.scores] for run in runs], axis=0)
    assert (bias[:3] <= linear).all()
    assert_allclose(bias[3:], constant, atol=0.05)
