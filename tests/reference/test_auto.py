"""`auto`, the verdict and the planner, against independent answers and known truths."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from app.simulate import simulate
from app.simulate.curves import draw_world
from app.simulate.product import SHAPES
from app.stats.data.effects import EffectSeries
from app.stats.forecaster.blend import blend
from app.stats.forecaster.candidates import CANDIDATES
from app.stats.forecaster.candidates.base import Curves
from app.stats.forecaster.control import additive
from app.stats.forecaster.gaussian import Measurements, NormalPrior, NormalPriors, random_walk
from app.stats.forecaster.observations import Observations
from app.stats.inference.distribution import Distribution
from tests.support.data import autoregressive, frame_of, one_law, scenario
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes, figures


def reasons(result):
    return {reason.code for reason in result.comparisons[0].verdict.reasons}


def level(result):
    return result.comparisons[0].verdict.level


def test_posteriors_equal_conditioning_each_normal_by_the_textbook():
    rng, t = np.random.default_rng(0), np.arange(8.0)
    priors = [NormalPrior("", weight, rng.normal(size=(2, 8)), [0.2, 0.1]) for weight in (0.25, 0.75)]
    values, noise, seen = np.array([1.3, np.nan, 1.0, 0.6]), 0.01 * (np.eye(4) + 1), [0, 2, 3]
    found = NormalPriors.of(priors, [random_walk(t), np.eye(8)]).given(Measurements.of_periods(values, noise, 8))

    for index, prior in enumerate(priors):
        before = prior.curves.T @ prior.curves + 0.04 * np.minimum.outer(t, t) + 0.01 * np.eye(8)
        observed = before[np.ix_(seen, seen)] + noise[np.ix_(seen, seen)]
        gain = before[:, seen] @ np.linalg.inv(observed)
        mean, after = gain @ values[seen], before - gain @ before[seen]
        density = prior.weight * stats.multivariate_normal(cov=observed).pdf(values[seen])
        assert_allclose(np.exp(found.log_joint[index, -1]) / (2 * np.pi) ** 1.5, density)
        assert_allclose(found.draw(np.array([index]), rng)[0][0], mean)
        stds = np.sqrt(np.outer(np.diag(after), np.diag(after)))
        assert_allclose(np.cov(found.draw(np.full(100_000, index), rng)[1].T) / stds, after / stds, atol=0.02)


def test_a_path_of_several_parts_is_conditioned_as_their_sum():
    rng, t = np.random.default_rng(1), np.arange(6.0)
    levels, slopes = [(1 + 0 * t, 0.5), (3 + 0 * t, 0)], [0.1 * t, t]
    first = NormalPriors.of([NormalPrior("", 1, [curve], mean=mean) for curve, mean in levels])
    second = NormalPriors.of([NormalPrior("", 1, [curve]) for curve in slopes])
    summed = NormalPriors.of(
        [NormalPrior("", 1, [level, slope], mean=mean) for level, mean in levels for slope in slopes]
    )
    seen = Measurements.of_periods(rng.normal(size=3), 0.1 * np.eye(3), 6)
    apart, together = first.given(seen, second), summed.given(seen)
    assert_allclose(apart.log_joint, together.log_joint)
    assert_allclose(apart.draw(np.arange(4), rng)[0], together.draw(np.arange(4), rng)[0])


def test_a_distribution_of_weighted_draws_has_the_mixtures_quantiles_and_tails():
    rng, parts = np.random.default_rng(0), (stats.norm(0, 1), stats.norm(5, 2))
    draws = np.concatenate([each.rvs(100_000, rng) for each in parts])
    found = Distribution.of_draws(draws, np.repeat([0.7, 0.3], 100_000) / 100_000)
    for share, tolerance in ((0.025, 0.05), (0.5, 0.05), (0.975, 0.05), (0.00005, 0.5)):
        value = found.quantile(share)
        assert 0.7 * parts[0].cdf(value) + 0.3 * parts[1].cdf(value) == pytest.approx(share, rel=tolerance)
        assert found.below(value) == pytest.approx(share)


def test_a_new_candidate_takes_one_function_and_the_blend_needs_no_more():
    def doubling(observations, rivals):
        curve = 2.0 ** np.arange(observations.horizon)
        priors = NormalPriors.of([NormalPrior("doubling", 1, [curve])])
        yield Curves.of(observations, priors.given(observations.measurements), odds=1, coupling=additive)

    series = EffectSeries(2.0 ** np.arange(6), 1e-4 * np.eye(6), np.full(6, 100.0), 1e-4 * np.eye(6))
    found = blend(Observations(series, horizon=8), [*CANDIDATES, doubling], seed=0)
    assert (found.by_candidate["doubling"][0], found.posterior.effect(-1).mean) == pytest.approx((1, 128), rel=0.01)


def test_the_simulators_truth_is_the_difference_of_its_means():
    experiment = simulate("product_sign_change", 100_000, 0, strength=5)
    seen = (experiment.treated.mean(axis=0) - experiment.control.mean(axis=0))[4:, 0]
    assert np.abs(seen - experiment.true_effects).max() < 0.08 < np.abs(experiment.true_effects).max() / 4


def test_pre_periods_adjust_the_observed_effects_as_a_regression_does_and_narrow_them():
    frame = autoregressive(1000, first=0)
    wide = frame.pivot(index=["unit", "arm"], columns="period", values=["y", "s"])
    wide = wide.set_axis([f"{name}{period}" for name, period in wide.columns], axis=1).reset_index()
    adjusted, plain = (Dataset(frame).forecast("auto", pre_periods=each) for each in (None, 0))
    assert figures(adjusted)[0] == pytest.approx(smf.ols("y1 ~ arm + y0 + s0", wide).fit().params.iloc[1])
    assert figures(adjusted, "std_error")[0] < 0.85 * figures(plain, "std_error")[0]


def test_a_missing_pre_period_loses_no_unit():
    frame = autoregressive(first=0)
    result = Dataset(frame.assign(y=frame.y.mask((frame.period == 0) & (frame.unit % 5 == 0)))).forecast("auto")
    assert (result.comparisons[0].units["control"], "pre_periods_filled" in codes(result)) == (400, True)


@pytest.mark.parametrize("observed", [2, 4])
def test_candidates_add_up_to_the_forecast_and_hold_the_papers_linear(observed):
    dataset = Dataset(autoregressive(first=0))
    result = dataset.forecast("auto", observed_periods=observed)
    candidates = {each.model: each for each in result.comparisons[0].candidates}
    assert_allclose(candidates["linear"].forecast, figures(dataset.forecast(observed_periods=observed))[observed:])
    assert_allclose(
        sum(np.multiply(each.weight, each.forecast) for each in candidates.values()), figures(result)[observed:]
    )
    assert sum(each.weight for each in candidates.values()) == pytest.approx(1)
    assert result.comparisons[0].cumulative.estimate == pytest.approx(figures(result).sum())


@pytest.mark.parametrize("factor", [1e-9, -1, 1e9])
def test_the_outcomes_scale_does_not_matter(factor):
    frame = autoregressive(first=-1)
    plain, scaled = (Dataset(frame.assign(y=frame.y * each)).forecast("auto") for each in (1, factor))
    for field, noise_of_the_draws in (("estimate", 0.005), ("std_error", 0.05)):
        assert_allclose(np.abs(figures(scaled, field)), np.abs(factor * figures(plain, field)), rtol=noise_of_the_draws)
    assert reasons(plain) == reasons(scaled)


def test_nothing_after_the_cut_off_changes_it():
    frame = autoregressive(first=0)
    cut, whole = (Dataset(each).forecast("auto", observed_periods=3) for each in (frame[frame.period <= 3], frame))
    assert cut == whole


def test_intervals_hold_the_final_effect_of_product_experiments():
    held = []
    for seed, shape in enumerate([*SHAPES] * 3):
        frame, truth = scenario(f"product_{shape}", 4000, seed, strength=3)
        final = Dataset(frame[frame.period <= 4]).forecast("auto", 16, 100, outcome="clicks").comparisons[0].effects[-1]
        held.append(final.lower <= truth[-1] <= final.upper)
    assert np.mean(held) >= 0.85


def test_where_the_assumptions_hold_it_is_linear_and_reliable():
    frame, truth = scenario("stabilised_1", 5000)
    auto, linear = (Dataset(frame).forecast(model, observed_periods=4) for model in ("auto", "linear"))
    assert_allclose(figures(auto), figures(linear), atol=0.005)
    assert figures(auto, "lower")[-1] < truth[-1] < figures(auto, "upper")[-1]
    assert (level(auto), level(linear)) == ("reliable", "reliable")


@pytest.mark.parametrize(
    ("name", "options", "spec", "reason"),
    [
        ("stabilised_1", {}, {"model": "constant", "observed_periods": 4}, "backtest_missed"),
        ("stabilised_1", {}, {"model": "last", "observed_periods": 4}, "candidates_disagree"),
        ("stabilised_1", {}, {"model": "auto", "observed_periods": 3, "horizon": 40}, "far_horizon"),
        ("stabilised_1", {"units": 30}, {"model": "auto", "observed_periods": 4}, "few_units"),
        ("stabilised_1", {}, {"model": "auto", "observed_periods": 2}, "untested"),
        ("shock", {"strength": 3}, {"model": "auto", "observed_periods": 4}, "stability_failed"),
        ("irrelevant_surrogate", {}, {"observed_periods": 3}, "explosive_recursion"),
    ],
)
def test_the_verdict_names_its_reason(name, options, spec, reason):
    result = Dataset(scenario(name, **options)[0]).forecast(**spec)
    assert (level(result) != "reliable", reason in reasons(result)) == (True, True)


def test_a_broken_split_is_unreliable():
    result = Dataset(autoregressive(sizes={"control": 3000, "treatment": 2650})).forecast("auto")
    assert (level(result), "sample_ratio_failed" in reasons(result)) == ("unreliable", True)


@pytest.mark.parametrize(
    "frame", [autoregressive().eval("y = 0"), autoregressive().eval("y = period"), autoregressive(3)]
)
def test_degenerate_data_are_never_reliable(frame):
    result = Dataset(frame, metrics=["y", "s"]).forecast("auto")
    assert np.isfinite(figures(result)).all()
    assert level(result) != "reliable"


def test_permutation_serves_the_observed_periods_only():
    dataset = Dataset(autoregressive(first=0))
    permuted, plain = (dataset.forecast("auto", method=method) for method in ("permutation", "bootstrap"))
    assert_allclose(figures(permuted, "lower")[6:], figures(plain, "lower")[6:])
    assert figures(permuted, "p_value")[5] == 1 / 201
    assert "reassignment_observed_only" in codes(permuted)


def test_the_plan_foresees_the_widths_of_longer_runs():
    dataset = Dataset(one_law("continuous", 5000, 0, periods=8))
    plan = dataset.job("plan", observed_periods=4, horizon=12, target_width=1e-3)
    later = dataset.forecast("auto", 12, observed_periods=8).comparisons[0].effects[-1]
    assert [option.observed_periods for option in plan.options] == list(range(5, 13))
    assert 0.5 < plan.options[3].expected_width / (later.upper - later.lower) < 2
    assert plan.recommended_periods is None
    reachable = dataset.job("plan", observed_periods=4, horizon=12, target_width=plan.options[3].expected_width)
    assert reachable.recommended_periods == 8


def counts(course, lift, units=10_000, seed=0):
    rng, treated = np.random.default_rng(seed), np.arange(units) % 2 == 1
    return long_frame(treated, y=rng.poisson(rng.gamma(4, 0.5, (units, 1)) * course * (1 + lift * treated[:, None])))


@pytest.mark.parametrize(
    ("course", "observed"),
    [(np.where(np.arange(42) % 7 >= 5, 0.35, 1), 12), (1.06 ** np.arange(16), 6), (np.arange(1, 17) ** -0.5, 6)],
    ids=["weekly rhythm", "growing", "churning"],
)
def test_a_steady_lift_follows_the_control(course, observed):
    result = Dataset(counts(course[:observed], 0.2)).forecast("auto", len(course))
    assert_allclose(figures(result, "control_mean"), 2 * course, rtol=0.15)
    assert_allclose(figures(result)[observed:], 0.4 * course[observed:], rtol=0.3)
    assert (figures(result, "chance_positive") > 0.9).all()


def test_the_controls_uncertainty_cancels_in_a_lift():
    even, uneven = (
        Dataset(counts(np.array(course), 0.1, 100_000)).forecast("auto", 16).comparisons[0].effects[-1]
        for course in ([1] * 6, [1, 1.5, 0.6, 1.3, 0.7, 1.2])
    )
    assert uneven.upper - uneven.lower > 1.3 * (even.upper - even.lower)
    assert uneven.relative.upper - uneven.relative.lower < 1.15 * (even.relative.upper - even.relative.lower)
    assert uneven.relative.lower < 0.1 < uneven.relative.upper


@pytest.mark.parametrize("course", [[2, 0, 0, 0, 2, 0], [2, 0.5, 0.1, 0.01, 0.001, 0]])
def test_a_control_that_may_be_zero_gives_no_lift(course):
    rng, treated = np.random.default_rng(0), np.arange(4000) % 2 == 1
    result = Dataset(long_frame(treated, y=rng.poisson(np.add(course, 0.05 * treated[:, None])))).forecast("auto", 16)
    assert (result.comparisons[0].effects[-1].relative, "relative_undefined" in codes(result)) == (None, True)


@pytest.mark.parametrize(("column", "has_rhythm"), [("day", True), ("period", True), ("week", False), ("month", False)])
def test_only_days_can_have_a_weekly_rhythm(column, has_rhythm):
    frame = counts(np.where(np.arange(10) % 7 == 1, 0.4, 1), 0.1).rename(columns={"period": column})
    control = figures(Dataset(frame, period=column).forecast("auto", 16), "control_mean")
    assert (control[15] < 0.7 * control[14]) == has_rhythm


def test_a_share_stays_within_its_bounds():
    rng, treated = np.random.default_rng(0), np.arange(8000) % 2 == 1
    chance = 0.8 + np.outer(treated, [0.03, 0.07, 0.11, 0.15])
    result = Dataset(long_frame(treated, y=(rng.random(chance.shape) < chance) * 1.0)).forecast("auto", 16)
    assert (figures(result, "control_mean") + figures(result, "upper")).max() == pytest.approx(1)


def test_a_share_that_no_unit_has_left_is_not_forecast_as_no_effect():
    frame = long_frame(np.arange(200) % 2 == 1, y=np.ones((200, 4)))
    result = Dataset(frame, metrics=["y"]).forecast("auto")
    assert (figures(result, "lower")[-1] < -0.1, level(result)) == (True, "unreliable")


def test_a_period_with_no_figure_is_skipped():
    rng, treated = np.random.default_rng(0), np.arange(4000) % 2 == 1
    due = rng.poisson(1.0, (4000, 6)) * (np.arange(6) > 0)
    frame = long_frame(treated, renewed=rng.binomial(due, 0.3 + 0.1 * treated[:, None]), due=due)
    result = Dataset(frame).forecast("auto", outcome={"numerator": "renewed", "denominator": "due"})
    assert np.isnan(figures(result)[0])
    assert figures(result)[-1] == pytest.approx(0.1, abs=0.03)
    assert result.comparisons[0].cumulative.estimate == pytest.approx(np.nansum(figures(result)))
    assert ("periods_skipped" in codes(result), "undefined_estimate" in codes(result)) == (True, False)


@pytest.mark.usefixtures("no_verdicts")
def test_a_surrogate_that_moves_first_is_used_despite_shared_shocks():
    errors = []
    for seed in range(8):
        world = draw_world(
            seed, surrogate="drives", shape="steady", trend="flat", metric="count", units=20_000, size=0.15
        )
        dataset, horizon = Dataset(frame_of(world.experiment)), len(world.truth)
        both = (dataset.forecast("auto", horizon, 100, surrogates=names) for names in (["s"], []))
        errors.append([abs(figures(each)[-1] - world.truth[-1]) for each in both])
    with_it, without = np.mean(errors, axis=0)
    assert with_it < 0.75 * without


@pytest.mark.parametrize("surrogate", ["drives", "stocks", "leads"])
@pytest.mark.parametrize("metric", ["conversion", "count", "ratio", "retention"])
def test_the_random_worlds_truth_is_the_difference_of_its_means(metric, surrogate):
    world = draw_world(5, metric=metric, surrogate=surrogate, shape="steady", trend="growing", units=100_000, size=0.4)
    means = [arm[:, -1].mean(axis=0, dtype=float) for arm in (world.experiment.control, world.experiment.treated)]
    control, treated = (each[0] / each[1] if metric == "ratio" else each[0] for each in means)
    assert treated - control == pytest.approx(world.truth[world.observed - 1], abs=0.03 * control)


def test_reliable_takes_enough_units_and_says_why_a_failed_check_does_not_count():
    frame = counts(np.array([1, 1.3, 0.8, 1.1, 0.9, 1]), 0.1, units=40_000)
    everyone, few = (Dataset(each).forecast("auto", 12) for each in (frame, frame[frame.unit < 1000]))
    assert (level(everyone), "imprecise" in reasons(few)) == ("reliable", True)
    assert "stability_discounted" in {note.code for note in everyone.comparisons[0].verdict.notes} & codes(everyone)


def test_a_plan_has_the_forecasts_verdict_and_warnings():
    dataset = Dataset(autoregressive(30))
    plan, forecast = dataset.job("plan", horizon=10, target_width=1), dataset.job("forecast", horizon=10)
    assert (plan.verdict, codes(plan)) == (forecast.comparisons[0].verdict, codes(forecast))
    assert "few_units" in codes(plan)


def test_sensitivity_names_its_model_and_shows_auto_beside_it():
    dataset, spec = Dataset(autoregressive(first=0)), {"horizon": 10, "inference": {"replicates": 100}}
    result, default = dataset.job("sensitivity", thetas=[], **spec), dataset.job("forecast", **spec)
    assert [each.model for each in (*result.tipping_points, *result.auto)] == ["linear", "auto"]
    assert result.auto[0].estimate == pytest.approx(figures(default)[-1])
    assert dataset.job("sensitivity", model="auto", thetas=[], **spec).auto == []
