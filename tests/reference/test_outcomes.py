"""Ratios, caps, clusters and relative lifts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from app.errors import InvalidError
from app.ingest import pipeline
from tests.support.data import autoregressive, cube, panel_frame
from tests.support.literal import roll_units
from tests.support.local import Dataset, codes, figures

ARMS = ("control", "treatment")


def test_a_ratio_is_the_ratio_of_the_forecast_means():
    frame, ratio = autoregressive(), {"numerator": "y", "denominator": "s"}
    control, treated = (np.divide(*roll_units(cube(frame, arm, ["y", "s"], range(1, 7)), 10).T) for arm in ARMS)
    dataset = Dataset(frame)
    assert_allclose(figures(dataset.forecast(outcome=ratio)), treated - control)
    assert_allclose(figures(dataset.forecast("auto", outcome=ratio))[:6], (treated - control)[:6])
    assert {test.status for test in dataset.job("assumption_tests", outcome=ratio).tests} == {"pass"}


def test_a_cap_on_rare_revenue_is_among_buyers_and_the_same_in_every_arm():
    rng = np.random.default_rng(0)
    values = rng.lognormal(3, 1.5, (2, 20_000, 4, 1)) * (rng.random((2, 20_000, 4, 1)) < 0.005)
    values[1] *= 2
    values[:, :, 3] *= 100  # after T_E
    result = Dataset(panel_frame(*values, metrics=("y",))).forecast("last", observed_periods=3, cap=0.99)
    cap = np.quantile(values[:, :, :3][values[:, :, :3] > 0], 0.99)
    assert result.caps == {"y": pytest.approx(cap)}
    assert_allclose(figures(result)[:3], np.diff(values.clip(max=cap).mean(axis=1), axis=0).ravel()[:3])


@pytest.mark.parametrize("model", ["linear", "auto"])
def test_four_identical_users_a_household_give_the_interval_of_one(model):
    single = autoregressive(1500)
    copies = pd.concat(single.assign(household=single.unit, unit=4 * single.unit + copy) for copy in range(4))
    one, four = Dataset(single).forecast(model), Dataset(copies, cluster="household").forecast(model)
    assert_allclose(figures(four, "std_error"), figures(one, "std_error"), rtol=1e-5)
    assert four.comparisons[0].units["control"] == 6000


def test_a_cluster_in_two_arms_is_left_out_whole(monkeypatch):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 5000)
    dataset = Dataset(autoregressive().eval("household = (unit + 2) // 4"), cluster="household")
    assert (dataset.manifest.units, "4 units" in dataset.warnings["clusters_in_two_arms"]) == (796, True)


@pytest.mark.parametrize("model", ["linear", "auto"])
def test_no_relative_lift_on_a_control_mean_near_zero(model):
    frame = autoregressive()
    frame["y"] -= frame.period.map(frame[frame.arm == "control"].groupby("period").y.mean()) - 0.001
    result = Dataset(frame).forecast(model)
    assert {effect.relative for effect in result.comparisons[0].effects} == {None}
    assert "relative_undefined" in codes(result)


def test_the_relative_interval_includes_the_control_means_noise():
    frame = autoregressive(lifts={"control": 0, "treatment": 10})
    effect = Dataset(frame).forecast("last").comparisons[0].effects[5]
    naive = (effect.upper - effect.lower) / effect.control_mean
    assert effect.relative.upper - effect.relative.lower > 4 * naive


def test_untreated_history_needs_no_arms():
    frame = autoregressive(periods=10)
    history = Dataset(frame[frame.arm == "control"].drop(columns="arm"), history=True)
    model = {"name": "surrogate_index", "history_dataset_id": history.panel.id}
    assert np.isfinite(figures(Dataset(frame).forecast(model, observed_periods=3, history=history))).all()
    with pytest.raises(InvalidError, match="untreated history"):
        history.forecast(observed_periods=3)


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_any_is_the_metric_as_zero_or_one(model):
    frame = autoregressive(first=0).eval("y = (y - 3) * (abs(y - 3) > 1)")
    frame.loc[frame.index % 97 == 5, "y"] = np.nan
    # A plain metric would bring the columns of who was active, and with them another calibration of the noise.
    by_hand = Dataset(frame.assign(y=(frame.y != 0).where(frame.y.notna()).astype(float))).forecast(model, drivers=[])
    result = Dataset(frame).forecast(model, outcome={"any": "Y"}, drivers=[])
    assert result.outcome.any == "y"
    assert_allclose(figures(result, "upper"), figures(by_hand, "upper"))
