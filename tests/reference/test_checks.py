"""The assumption tests against published figures, statsmodels and known violations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from app.errors import InvalidError
from app.stats.checks.matching import cells_of, match
from app.stats.checks.sample_ratio import Split, sample_ratio
from tests.support.data import autoregressive, one_law, scenario
from tests.support.local import Dataset, codes


def run(frame, dataset=None, **spec):
    return {test.name: test for test in Dataset(frame, **dataset or {}).job("assumption_tests", **spec).tests}


@pytest.mark.parametrize(
    ("counts", "statistic", "p_value"), [((667_206, 665_830), 1.420, 0.233), ((1_807_335, 1_803_675), 3.710, 0.054)]
)
def test_sample_ratio_gives_the_papers_figures(counts, statistic, p_value):
    check = sample_ratio(Split(["a", "b"], [""], np.array(counts)[:, None], None))
    assert (check.statistic, check.p_value) == pytest.approx((statistic, p_value), abs=6e-4)
    assert check.status == "pass"


def test_sample_ratio_needs_an_allocation_for_unequal_arms():
    frame = autoregressive(sizes={"control": 900, "treatment": 100})
    assert run(frame)["sample_ratio"].status == "not_applicable"
    assert run(frame, {"allocation": {"Treatment": 10, "control": 90}})["sample_ratio"].p_value == 1
    assert run(frame, {"allocation": {"treatment": 0.2, "control": 0.8}})["sample_ratio"].status == "fail"


def test_balance_is_welchs_test_and_finds_an_old_difference():
    frame = autoregressive(first=0)
    before = frame[frame.period == 0]
    expected = stats.ttest_ind(before.y[before.arm != "control"], before.y[before.arm == "control"], equal_var=False)
    row = run(frame)["balance"].details[0]
    assert (row["statistic"], row["p_value"]) == pytest.approx((expected.statistic, expected.pvalue))
    failed = run(frame.assign(x=frame.x + 0.5 * (frame.arm != "control")))["balance"]
    assert (failed.status, '"x"' in failed.message) == ("fail", True)


def test_attrition_finds_an_arm_that_loses_more():
    frame = autoregressive()
    assert run(frame)["attrition"].status == "pass"
    check = run(frame.assign(y=frame.y.mask((frame.unit >= 760) & (frame.period == 4))))["attrition"]
    assert (check.status, check.size) == ("fail", pytest.approx(0.1))


def test_stability_is_statsmodels_clustered_wald_test():
    frame = autoregressive(500, periods=4)
    rows = frame[frame.arm == "control"].sort_values("period")
    rows = rows.join(rows.groupby("unit")[["y", "s"]].shift().add_prefix("lag_")).dropna()
    fit = smf.ols("y ~ C(period) * (lag_y + lag_s + x)", rows).fit(
        cov_type="cluster", cov_kwds={"groups": rows.unit, "use_correction": False}
    )
    wald = fit.wald_test(np.eye(len(fit.params))[fit.params.index.str.contains(":lag_")], scalar=True)
    ours = run(frame, covariates=["x"])["stability"].details[0]
    assert (ours["statistic"], ours["asymptotic_p_value"]) == pytest.approx((wald.statistic, wald.pvalue))


def test_the_matched_gap_is_statsmodels_clustered_regression():
    rng = np.random.default_rng(0)
    unit, later = np.tile(np.arange(400), 2), np.repeat([0, 1], 400)
    state = rng.normal(0.3 * later)
    outcome = np.sin(state) + rng.normal(size=400)[unit] + rng.normal(size=800)
    rows = pd.DataFrame({"y": outcome, "s": state, "later": later, "cell": 0})
    for number, members in enumerate(cells_of(state[None])):
        rows.loc[members, "cell"] = number
    fit = smf.ols("y ~ 0 + C(cell) + C(cell):(later + s + I(s**2))", rows).fit(
        cov_type="cluster", cov_kwds={"groups": unit}
    )
    pairs = pd.crosstab(rows.cell, rows.later).min(axis=1)
    contrast = np.zeros(len(fit.params))
    contrast[fit.params.index.str.endswith(":later")] = pairs / pairs.sum()
    expected, ours = fit.t_test(contrast), match(state[None], outcome, unit, 1).overall
    assert (ours.estimate, ours.std_error) == pytest.approx((expected.effect.item(), expected.sd.item()))


@pytest.mark.parametrize("kind", ["continuous", "curved", "counts"])
def test_levels_hold_with_no_violation(kind):
    runs = [run(one_law(kind, 600, seed, periods=4)) for seed in range(40)]
    # A curved law does break the linear model's stability.
    for name in ("balance", "comparability", "parallel_trends", *["stability"] * (kind != "curved")):
        assert sum(tests[name].status != "pass" for tests in runs) <= 5, name


@pytest.mark.parametrize(("gamma", "status"), [(1, "pass"), (1.5, "fail"), (2, "fail"), (3, "fail")])
def test_the_papers_shock(gamma, status):
    tests = run(scenario("shock", 5000, strength=gamma)[0], observed_periods=4)
    assert [tests[name].status for name in ("comparability", "parallel_trends", "stability")] == [status] * 3


@pytest.mark.parametrize("name", ["stabilised_1", "non_linear_1"])
def test_differences_left_inside_a_bin_are_no_violation(name):
    tests = run(scenario(name, 5000)[0], observed_periods=5)
    assert (tests["comparability"].status, tests["parallel_trends"].status) == ("pass", "pass")


@pytest.mark.parametrize(("shocks", "trends"), [((0, 0.3), "fail"), ((0.3, 0.3), "pass")])
def test_a_shared_shock_breaks_only_comparability(shocks, trends):
    tests = run(one_law("continuous", 3000, 0, shocks=shocks))
    assert (tests["comparability"].status, tests["parallel_trends"].status) == ("fail", trends)


def test_pairs_lag_and_matching_variables_can_be_chosen_with_three_arms():
    dataset = Dataset(autoregressive(lifts={"control": 0, "a": 0.2, "b": 0.4}))
    result = dataset.job("assumption_tests", pairs=[[5, 3]], lag=2, match_on=["s", "region"])
    trends = [test for test in result.tests if test.name == "parallel_trends"]
    assert [(test.arm, test.status) for test in trends] == [("a", "pass"), ("b", "pass")]
    assert [(row["period"], row["other_period"], row["lag"]) for row in trends[0].details] == [(3, 5, 2)]
    for wrong in ({"pairs": [[3, 9]]}, {"pairs": [[1, 2]]}, {"match_on": ["nothing"]}):
        with pytest.raises(InvalidError):
            dataset.job("assumption_tests", **wrong)


@pytest.mark.parametrize(
    ("frame", "spec"),
    [(autoregressive(), {"observed_periods": 2}), (autoregressive(6), {}), (autoregressive().eval("y = period"), {})],
)
def test_a_test_that_cannot_run_never_passes(frame, spec):
    tests = run(frame, **spec)
    for name in ("comparability", "parallel_trends", "stability"):
        assert (tests[name].status, tests[name].p_value) == ("not_applicable", None)


def test_subsets_show_which_surrogates_matter():
    frame, truth = scenario("omitted_surrogate", 5000)
    frame["noise"] = np.random.default_rng(0).normal(size=len(frame))
    result = Dataset(frame).job("sensitivity", observed_periods=2, horizon=10, subsets=[[], ["noise"], ["s1"]])
    assert [subset.matters for subset in result.subsets] == [True, True, False]
    assert result.subsets[-1].estimate == pytest.approx(truth[-1], rel=0.05)


def test_the_omitted_surrogate_adds_noise_and_the_tipping_point_reaches_zero():
    frame = autoregressive(2000)
    result = Dataset(frame).job("sensitivity", observed_periods=4, horizon=10, thetas=[0, 2])
    plain, noisy = result.omitted
    assert plain.shift == 0
    # The noise has 4 times the outcome's variance, in one arm of two.
    assert noisy.effects[0].std_error / plain.effects[0].std_error == pytest.approx(np.sqrt(3), rel=0.1)
    [tipping] = result.tipping_points
    assert tipping.lower + 6 * tipping.per_period == pytest.approx(0)
    assert [subset.surrogates for subset in result.subsets] == [["y"]]
    assert not codes(result)
