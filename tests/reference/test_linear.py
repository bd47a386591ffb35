"""The linear model and the baselines against independent answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.ingest import pipeline
from app.sources import units
from tests.support.data import autoregressive, csv_bytes, cube, scenario
from tests.support.literal import roll_units
from tests.support.local import Dataset, codes, figures

pytestmark = pytest.mark.usefixtures("no_verdicts")

ARMS = ("control", "treatment")


def literal_effects(frame, metrics=("y", "s"), observed=6, arm="treatment", fixed=lambda arm: None, **options):
    control, treated = (
        roll_units(cube(frame, label, metrics, range(1, observed + 1)), 10, fixed=fixed(label), **options)
        for label in ("control", arm)
    )
    return (treated - control)[:, 0]


@pytest.mark.parametrize(("observed", "lags", "units"), [(2, None, 50), (6, None, 400), (5, 2, 3000)])
def test_equals_the_unit_by_unit_recursion(observed, lags, units):
    frame = autoregressive(units)
    result = Dataset(frame).forecast({"name": "linear", "lags": lags}, observed_periods=observed)
    assert_allclose(figures(result), literal_effects(frame, observed=observed, lags=lags), atol=1e-11)
    assert result.comparisons[0].cumulative.estimate == pytest.approx(figures(result).sum())


def test_covariates_and_pre_periods_do_not_slide():
    frame = autoregressive(first=-2)

    def fixed(arm):
        units = frame[(frame.arm == arm) & (frame.period == 1)]
        before = cube(frame, arm, ["y", "s"], [-1, 0]).reshape(len(units), -1)
        return np.column_stack([units.x, pd.get_dummies(units.region, drop_first=True), before]).astype(float)

    result = Dataset(frame).forecast(covariates=["x", "region"], pre_periods=2)
    assert_allclose(figures(result), literal_effects(frame, fixed=fixed), atol=1e-10)


def test_every_arm_is_compared_with_the_control():
    frame = autoregressive(lifts={"b": 0.5, "control": 0, "a": -0.2})
    result = Dataset(frame).forecast()
    assert [comparison.arm for comparison in result.comparisons] == ["a", "b"]
    for index, arm in enumerate("ab"):
        assert_allclose(figures(result, comparison=index), literal_effects(frame, arm=arm), atol=1e-11)


def test_baselines_carry_observed_effects_forward():
    frame = autoregressive()
    means = frame.pivot_table("y", "period", "arm")
    observed = (means.treatment - means.control).to_numpy()
    assert_allclose(figures(Dataset(frame).forecast("constant")), [*observed, *[observed.mean()] * 4])
    assert_allclose(figures(Dataset(frame).forecast("last")), [*observed, *[observed[-1]] * 4])


@pytest.mark.parametrize("units", [300, 4000])
def test_standard_errors_match_a_plain_unit_bootstrap(units):
    frame = autoregressive(units, periods=3)
    rng = np.random.default_rng(1)
    arms = [cube(frame, arm, ["y", "s"], [1, 2, 3]) for arm in ARMS]
    draws = np.array([[roll_units(rng.choice(arm, units), 6)[:, 0] for arm in arms] for _ in range(1500)])
    effects = draws[:, 1] - draws[:, 0]
    result = Dataset(frame).forecast(horizon=6, replicates=2000)
    assert_allclose(figures(result, "std_error"), effects.std(axis=0), rtol=0.1)
    assert result.comparisons[0].cumulative.std_error == pytest.approx(effects.sum(axis=1).std(), rel=0.1)


def test_a_small_arms_observed_interval_is_welchs():
    frame = autoregressive(12)
    effect = Dataset(frame).forecast("last", replicates=20_000).comparisons[0].effects[0]
    control, treated = (cube(frame, arm, ["y"], [1]).ravel() for arm in ARMS)
    expected = stats.ttest_ind(treated, control, equal_var=False).confidence_interval()
    assert effect.upper - effect.lower == pytest.approx(expected.high - expected.low, rel=0.03)


def test_row_order_format_and_later_values_change_nothing():
    frame = autoregressive(1500)
    expected = Dataset(frame).forecast(observed_periods=4)
    spoiled = frame.copy()
    spoiled.loc[spoiled.period == 5, "y"] = 1e9
    spoiled.loc[spoiled.period == 6, "s"] = np.nan
    for other in (csv_bytes(frame.sample(frac=1, random_state=0)), spoiled, frame[frame.period <= 4]):
        assert Dataset(other).forecast(observed_periods=4) == expected


def test_many_shards_give_the_result_of_one(monkeypatch):
    frame = autoregressive(1500, sizes={"treatment": 300})
    expected = Dataset(frame).forecast()
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 10_000)
    monkeypatch.setattr(units, "TASK_CELLS", 5_000)
    sharded = Dataset(frame)
    assert len(sharded.manifest.shards) > 5
    for field in ("estimate", "std_error"):
        assert_allclose(figures(sharded.forecast(), field), figures(expected, field), rtol=1e-9)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame.assign(extra=2 * frame.y - frame.s),
        lambda frame: frame.assign(extra=0.1),
        lambda frame: frame.assign(extra=np.where(frame.arm == "control", 0.0, 7.7)),
        lambda frame: frame.assign(extra=0.0, y=frame.y + 1e9, s=frame.s - 1e9),
        lambda frame: frame.assign(extra=frame.s * 1e12, s=frame.s * 1e-12),
    ],
    ids=["collinear", "constant", "constant by arm", "offset", "scaled"],
)
def test_degenerate_metrics_do_no_harm(spoil):
    frame = autoregressive()
    expected = Dataset(frame).forecast()
    result = Dataset(spoil(frame), metrics=["y", "s", "extra"]).forecast()
    for field in ("estimate", "std_error"):
        assert_allclose(figures(result, field), figures(expected, field), atol=1e-5)


def test_a_constant_outcome_has_no_p_value_and_no_lift():
    result = Dataset(autoregressive().assign(y=0.0), metrics=["y", "s"]).forecast()
    final = result.comparisons[0].effects[-1]
    assert (final.estimate, final.p_value, final.relative) == (0, None, None)
    assert {"no_variation", "relative_undefined"} <= codes(result)


def test_intervals_cover_on_the_papers_first_simulation():
    hits = []
    for seed in range(200):
        frame, truth = scenario("stabilised_1", 400, seed)
        result = Dataset(frame).forecast(observed_periods=3, replicates=100)
        hits.append((figures(result, "lower") <= truth) & (truth <= figures(result, "upper")))
    assert 0.92 <= np.mean(hits) <= 0.98
    assert np.mean(hits, axis=0).min() >= 0.9
