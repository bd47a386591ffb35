"""Strata, gaps, few effective units and caps, against pandas, statsmodels and known truths."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from app.errors import InvalidError
from app.ingest import pipeline
from app.sources import blanks
from tests.support import designs
from tests.support.data import cube
from tests.support.designs import Case, long_frame
from tests.support.local import Dataset, codes, figures

ARMS = ("control", "treatment")


def rng(seed=0):
    return np.random.default_rng(seed)


def reasons(result, comparison=0):
    return {reason.code for reason in result.comparisons[comparison].verdict.reasons}


def observed(result, field="estimate"):
    return figures(result, field)[: result.observed_periods]


def stratified_difference(frame):
    cells = frame.fillna({"region": "none"}).groupby(["arm", "period", "region"]).y
    shares = (sizes := cells.size().groupby(["period", "region"]).sum()) / sizes.groupby("period").sum()
    effect = (shares * (cells.mean()["treatment"] - cells.mean()["control"])).groupby("period").sum()
    return effect, np.sqrt((shares**2 * (cells.sem() ** 2).groupby(["period", "region"]).sum()).groupby("period").sum())


@pytest.mark.parametrize("model", ["auto", "linear", "last", "knn", "elastic_net", "var"])
def test_strata_weigh_each_difference_by_its_size(model):
    case = designs.strata(rng())
    case.frame.loc[case.frame.unit % 7 == 0, "region"] = None
    effect, _ = stratified_difference(case.frame)
    assert_allclose(observed(case.forecast(model, replicates=4)), effect)


@pytest.mark.parametrize("method", ["bootstrap", "permutation", "rerandomization"])
def test_a_jobs_strata_move_the_estimate_and_narrow_the_interval(method):
    frame = designs.strata(rng()).frame
    effect, std_error = stratified_difference(frame)
    result = Dataset(frame).forecast("last", replicates=1000, method=method, strata=["Region"])
    assert_allclose(observed(result), effect)
    assert_allclose(observed(result, "upper") - effect, 1.96 * std_error, rtol=0.15)
    assert "unequal_shares" not in codes(result)


def test_backtests_and_checks_compare_within_the_strata():
    case = designs.strata(rng())
    case.frame["size"] = case.frame.region.map({"north": 1.0, "south": 5.0, "west": 9.0}) + case.frame.unit % 977 / 977
    effect, std_error = stratified_difference(case.frame)
    [score] = case.dataset().job("backtest", models=["last"], observed_periods=2).scores
    assert_allclose([each.actual for each in score.effects], effect)
    assert_allclose([each.actual_std_error for each in score.effects], std_error, rtol=0.12)
    balance = [Dataset(case.frame, **spec).job("assumption_tests").tests[1].status for spec in ({}, case.spec)]
    assert balance == ["fail", "pass"]


def test_unequal_shares_across_an_unnamed_covariate_are_named():
    result = Dataset(designs.strata(rng()).frame).forecast()
    [reason] = [each for each in result.comparisons[0].verdict.reasons if each.code == "unequal_shares"]
    assert '"region"' in reason.message


@pytest.mark.parametrize("treated_there", [0, 1])
def test_a_stratum_that_lacks_an_arm_is_left_out_and_counted(treated_there):
    case = designs.strata(rng())
    west = case.frame.region == "west"
    case.frame.loc[west, "arm"] = np.where(case.frame.unit[west] < 1350 + treated_there, "treatment", "control")
    result = case.forecast("linear")
    assert_allclose(observed(result), stratified_difference(case.frame[~west])[0])
    assert "150 units" in next(each.message for each in result.warnings if each.code == "strata_left_out")


def test_arms_that_share_no_stratum_are_refused():
    frame = designs.plain(rng()).frame
    with pytest.raises(InvalidError, match="No stratum has both"):
        Dataset(frame.assign(site=frame.arm + " site"), strata=["site"]).forecast()


def test_the_sample_ratio_is_tested_in_each_stratum():
    browser = np.arange(4000) // 2 % 2
    treated = np.arange(4000) // 4 % 100 < np.where(browser, 44, 56)
    frame = long_frame(treated, y=rng().normal(size=(4000, 3)), browser=np.where(browser, "a", "b"))
    pooled, within = (
        Dataset(frame, **spec).job("assumption_tests").tests[0]
        for spec in ({}, {"strata": "browser", "allocation": dict.fromkeys(ARMS, 1)})
    )
    assert (pooled.status, within.status) == ("pass", "fail")
    assert within.statistic == pytest.approx(2 * stats.chisquare([880, 1120]).statistic)


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_a_ramp_is_compared_within_its_cohorts(model):
    case = designs.ramp(rng())
    result = case.dataset(allocation=dict.fromkeys(ARMS, 1)).forecast(model, observed_periods=2)
    assert np.abs(observed(result) - 0.3).max() < 2.5 * observed(result, "std_error").min()
    assert not reasons(result) & {"sample_ratio_failed", "attrition_failed"}


@pytest.mark.parametrize(("allocation", "warned"), [(None, True), ({"control": 10, "treatment": 7}, False)])
def test_an_uneven_split_with_no_allocation_is_said_to_be_unchecked(allocation, warned):
    result = Dataset(
        long_frame(np.arange(1700) >= 1000, y=rng().normal(size=(1700, 3))), allocation=allocation
    ).forecast()
    assert ("split_unchecked" in codes(result), "split_unchecked" in reasons(result)) == (warned, warned)


def sequential_means(values):
    """Regress each period on the earlier ones among the units that have it, and apply that to their means."""
    means = [values[:, 0].mean()]
    for period in range(1, values.shape[1]):
        has = ~np.isnan(values[:, period])
        means.append(sm.OLS(values[has, period], sm.add_constant(values[has, :period])).fit().params @ [1, *means])
    return np.array(means)


def test_keep_equals_the_sequential_regression_and_linear_goes_on_from_it():
    case = designs.drop_out(rng())
    paths = []
    for values in (cube(case.frame, arm, ["y"], range(1, 5))[..., 0] for arm in ARMS):
        means, stayed = sequential_means(values), values[~np.isnan(values[:, -1])]
        paths.append([*means, sm.OLS(stayed[:, -1], sm.add_constant(stayed[:, :-1])).fit().params @ [1, *means[1:]]])
    result = case.forecast("linear", incomplete="keep")
    assert_allclose(figures(result)[:5], np.subtract(paths[1], paths[0]))
    seen = case.frame.groupby(["period", "arm"]).y.count().unstack().to_dict("records")
    assert [each.units for each in result.comparisons[0].effects[:5]] == [*seen, None]
    assert result.comparisons[0].units == dict.fromkeys(ARMS, 1000)


def test_keep_is_the_same_on_many_shards_and_nearly_so_when_it_learns_from_a_sample(monkeypatch):
    case = designs.drop_out(rng(), units=8000)
    whole = case.forecast()
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 20_000)
    assert_allclose(figures(case.forecast(), "lower"), figures(whole, "lower"), rtol=1e-6)
    monkeypatch.setattr(blanks, "LEARNING_UNITS", 800)
    sampled = case.forecast()
    assert np.abs(observed(sampled) - observed(whole)).max() < observed(whole, "std_error")[-1] / 3


@pytest.mark.parametrize(
    "model", ["auto", "linear", "elastic_net", "knn", "linear_knots", "longitudinal", "constant", "last"]
)
def test_every_model_can_keep_the_drop_outs(model):
    frame = designs.drop_out(rng(), units=6000, periods=5).frame.eval("period = period - 1")
    kept = Dataset(frame).forecast(model, 5, replicates=4, incomplete="keep", pre_periods=0)
    assert_allclose(figures(kept), 1, atol=0.2)
    assert "gaps_filled" in codes(kept)


def test_a_backtest_that_keeps_units_scores_against_all_of_them():
    [score] = (
        designs.drop_out(rng(), units=20_000).dataset().job("backtest", models=["auto"], observed_periods=2).scores
    )
    assert_allclose([each.actual for each in score.effects], 1, atol=0.06)


def test_late_entrants_at_least_halve_the_first_interval():
    kept, dropped = (designs.late_entry(rng()).forecast(incomplete=each, pre_periods=0) for each in ("keep", "drop"))
    assert figures(kept, "std_error")[0] < figures(dropped, "std_error")[0] / 2
    assert "few_reached_last_period" in codes(kept) & codes(dropped)
    assert ("units_dropped" in reasons(kept), "units_dropped" in reasons(dropped)) == (False, True)


def test_late_entrants_with_another_effect_are_told():
    treated, late = np.arange(4000) % 2 == 1, np.arange(4000) >= 2000
    y = rng().normal(size=(4000, 4)) + (treated & ~late)[:, None]
    y[late, 2:] = np.nan
    assert "cohorts_differ" in reasons(Dataset(long_frame(treated, y=y)).forecast("auto"))


def test_dropping_a_few_units_that_move_the_effect_is_not_reliable():
    treated, new = np.arange(6000) % 2 == 1, np.arange(6000) < 400
    y, age = rng().normal(size=(6000, 4)), np.where(new, np.nan, rng(1).normal(size=6000))
    for effect, told in ((0, False), (2, True)):
        dataset = Dataset(long_frame(treated, y=y + effect * (treated & new)[:, None], age=age))
        assert ("units_dropped" in reasons(dataset.forecast(covariates=["age"]))) == told
    assert dataset.forecast("auto", covariates=["age"]).comparisons[0].units == dict.fromkeys(ARMS, 3000)


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_a_default_surrogate_never_costs_a_unit(model):
    treated, group, y = np.arange(2000) % 2 == 1, np.arange(2000) // 180, rng().normal(size=(2000, 4))
    sides = {f"side{k}": np.where((group == k)[:, None], np.nan, y + rng(k + 1).normal(size=y.shape)) for k in range(4)}
    result = Dataset(long_frame(treated, y=y, **sides)).forecast(model)
    assert_allclose(observed(result), y[treated].mean(axis=0) - y[~treated].mean(axis=0))


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_a_blank_over_a_zero_adds_nothing_to_a_ratio(model):
    case = designs.blank_over_zero(rng())
    sums = case.frame.groupby(["arm", "period"])[["revenue", "orders"]].sum().eval("revenue / orders")
    result = case.forecast(model)
    assert_allclose(observed(result), sums["treatment"] - sums["control"])
    assert "blank_over_zero" in codes(result)
    assert "mostly_blank" in reasons(case.forecast("auto", outcome="revenue"))


@pytest.mark.usefixtures("no_verdicts")
@pytest.mark.parametrize(
    "design",
    [
        designs.drop_out,
        designs.giant_cluster,
        designs.rare_holdout,
        partial(designs.giant_cluster, method="permutation"),
    ],
    ids=["drop-out", "giant", "rare", "giant permuted"],
)
def test_intervals_hold_and_agree_with_their_p_values(design):
    held = []
    for seed in range(30):
        case = design(rng(seed))
        result = case.forecast("last", replicates=100, incomplete="keep")
        lower, upper = observed(result, "lower"), observed(result, "upper")
        assert_allclose((lower <= 0) & (upper >= 0), observed(result, "p_value") > 0.05)
        held.append((lower <= case.effect) & (case.effect <= upper))
    assert np.mean(held) > 0.9


@pytest.mark.parametrize("method", ["permutation", "rerandomization"])
def test_reassigning_five_clusters_is_as_wide_as_the_t_test_on_their_means(method):
    case = designs.clusters(rng(), np.full(5, 20), method)
    means = case.frame.groupby(["arm", "company", "period"]).y.mean().unstack()
    interval = stats.ttest_ind(means.loc["treatment"], means.loc["control"]).confidence_interval()
    result = case.forecast("last", replicates=3000)
    widths = observed(result, "upper") - observed(result, "lower")
    assert (widths / (interval.high - interval.low)).mean() == pytest.approx(1, abs=0.05)


def test_a_giant_cluster_gets_the_jackknifes_error_and_a_warning():
    case, variance = designs.giant_cluster(rng()), 0
    for _, arm in case.frame.groupby("arm"):
        without = [arm[arm.company != each].groupby("period").y.mean() for each in arm.company.unique()]
        variance += (39 / 40 * (np.array(without) - arm.groupby("period").y.mean().to_numpy()) ** 2).sum()
    result = case.forecast("last", replicates=2000)
    assert (observed(result, "std_error") ** 2).sum() == pytest.approx(variance, rel=0.15)
    assert "One cluster holds 60%" in next(each.message for each in result.warnings if each.code == "few_units")


@pytest.mark.parametrize("method", ["bootstrap", "permutation"])
def test_a_holdout_with_no_conversion_is_no_discovery_and_stays_warned_of(method):
    case = designs.rare_holdout(rng(), method)
    case.frame.loc[(case.frame.arm == "control") & (case.frame.period == 4), "y"] = 0
    result = case.forecast()
    assert observed(result, "p_value")[-1] > 0.1
    assert "cap" not in next(each.message for each in result.warnings if each.code == "heavy_tails")


@pytest.mark.parametrize("treated_units", [10, 100])
def test_rerandomizing_a_small_arm_is_as_wide_as_theory_says(treated_units):
    case = designs.small_arm(rng(), "rerandomization", units=100_000, treated_units=treated_units)
    assert_allclose(observed(case.forecast("last", replicates=500), "std_error"), treated_units**-0.5, rtol=0.12)


def test_a_cap_cuts_both_tails():
    treated, y = np.arange(400) % 2 == 1, rng().choice([-120.0, 0, 20, 120], (400, 3))
    y[1, :2] = 25_000, -25_000
    result, cut = Dataset(long_frame(treated, y=y)).forecast("last", cap=0.99), y.clip(-120, 120)
    assert_allclose(observed(result), cut[treated].mean(axis=0) - cut[~treated].mean(axis=0))


def test_a_capped_ratio_keeps_each_units_rate():
    case = designs.capped_ratio(rng())
    result = Case(case.frame.eval("clicks = views / 50"), 0, job=case.job).forecast("last")
    assert_allclose(observed(result), 0, atol=1e-12)


def test_a_cap_that_flattens_a_segment_says_so():
    business = np.arange(4000) < 30
    y = rng().gamma(4, 2, (4000, 3)) + 200 * business[:, None]
    frame = long_frame(np.arange(4000) % 2 == 1, y=y, plan=np.where(business, "business", "free"))
    result = Dataset(frame).forecast("last", cap=0.99, by="plan")
    assert ["cap_flattens_segment" in reasons(result, each) for each in range(3)] == [False, True, False]
