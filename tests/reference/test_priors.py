"""Forecasts from readouts, and learnt priors, against SciPy and a simulated company's known truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.errors import InvalidError
from app.simulate.company import daily_lifts, history, readouts
from app.stats.data.readings import Readings
from app.stats.forecaster.beliefs import Belief, LearntPrior
from app.stats.forecaster.candidates import past_experiments
from app.stats.forecaster.candidates.base import total_log_weight
from app.stats.forecaster.constants import PRIOR_ODDS, PRIOR_SIZES
from app.stats.forecaster.learning.sampler import SeriesBatch
from app.stats.forecaster.learning.series import PastLifts
from app.stats.forecaster.readings import ArmReadings
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes, figures


def snapshots(frame, **spec):
    return Dataset(frame, layout="snapshots", **spec)


def one(seed=0, lift=0.05, **options):
    return readouts(np.random.default_rng(seed), "new", daily_lifts(lift, **options)).to_pandas()


@pytest.fixture(scope="module")
def fading():
    return snapshots(history(np.random.default_rng(0), lasting=0.3)).learn(observed_periods=4)


def test_learning_and_forecasting_give_readings_the_density_of_a_running_average():
    periods, lifts, belief = np.array([5, 8, 12]), np.array([0.03, 0.01, 0.02]), Belief.at(np.full(5, 0.3))
    units, mean = np.full((2, 2, 12), np.nan)
    units[:, periods - 1], mean[:, periods - 1] = 1000 * periods, [np.ones(3), 1 + lifts]
    past = PastLifts.of_readings("", ArmReadings(Readings("", "y", ["a", "b"], units, mean, np.ones((2, 12))), 1))

    t, std = np.arange(1, 13), np.sqrt((1 + (1 + lifts) ** 2) / (1000 * periods))
    average = np.array([(t <= period) / period for period in periods])
    shape = average @ (belief.lasting + (1 - belief.lasting) * np.exp((1 - t) / belief.pace))
    walk = belief.drift**2 * np.log(np.minimum.outer(periods, periods))
    apart = np.minimum.outer(periods, periods) / np.maximum.outer(periods, periods)
    noise = belief.inflation**2 * np.outer(std, std) * apart ** (0.5 + belief.forgetting)
    regimes = [
        (0.8, np.outer(shape, shape) + walk, noise),
        (0.14, np.outer(shape, shape) + 9 * walk, 1.8**2 * noise),
        (0.06, 1 / np.outer(periods, periods), noise),
    ]
    densities = (2 * np.pi) ** 1.5 * np.array(
        [
            sum(
                share * stats.multivariate_normal(cov=size**2 * signal + own).pdf(lifts)
                for share, signal, own in regimes
            )
            for size in PRIOR_SIZES
        ]
    )
    assert_allclose(np.exp(SeriesBatch.of([past]).log_likelihood(belief)[0]), densities, rtol=1e-4)
    hypotheses = list(past_experiments.candidate(past.observe(20, LearntPrior((belief,)))))
    assert np.exp(total_log_weight(hypotheses)) == pytest.approx(PRIOR_ODDS * densities.mean(), rel=1e-4)


def test_a_weeks_shape_is_the_mean_of_its_days():
    belief = Belief.at(np.full(5, -0.5))
    assert_allclose(belief.shape(4, span=7), belief.shape(28).reshape(4, 7).mean(axis=1))


def test_observed_readings_are_welchs_and_a_skipped_one_is_null():
    frame = one()
    frame.loc[(frame.period == 5) & (frame.arm == "control"), "variance"] = np.nan
    result = snapshots(frame[~frame.period.isin([3, 10])]).forecast("auto", 20, observed_periods=10)
    control, treated = frame[frame.period == 2].itertuples()
    test = stats.ttest_ind_from_stats(treated.mean, 4, treated.units, control.mean, 4, control.units)
    effects = result.comparisons[0].effects
    assert (effects[1].estimate, effects[1].p_value) == pytest.approx(
        (treated.mean - control.mean, test.pvalue), rel=1e-2
    )
    assert effects[1].relative.estimate == pytest.approx(treated.mean / control.mean - 1)
    assert [effects[each].lower is None for each in (2, 3, 4, 9, 10)] == [True, False, True, True, False]
    assert "periods_skipped" in codes(result)


def test_intervals_hold_the_later_reading():
    held = []
    for seed in range(40):
        [score] = snapshots(one(seed, 0.01 * (seed % 4))).job("backtest", models=["auto"], observed_periods=7).scores
        held.append(score.effects[-1].lower <= score.effects[-1].actual <= score.effects[-1].upper)
    assert np.mean(held) >= 0.9


def test_every_kind_runs_or_says_why_not():
    dataset = snapshots(one())
    scores = dataset.job("backtest", observed_periods=10).scores
    assert [each.model for each in scores if each.error] == ["linear"]
    assert scores[-1].effects[-1].estimate == scores[-1].effects[9].actual
    plan = dataset.job("plan", observed_periods=10, horizon=30, target_width=0.08)
    assert plan.current_width > plan.options[plan.recommended_periods - 11].expected_width
    assert [each.status for each in dataset.job("assumption_tests").tests[:2]] == ["pass", "not_applicable"]
    for kind, spec in (("sensitivity", {}), ("forecast", {"model": "knn"}), ("forecast", {"cap": 0.99})):
        with pytest.raises(InvalidError, match="Snapshots hold only"):
            dataset.job(kind, horizon=40, **spec)
    with pytest.raises(InvalidError, match="history of 3 experiments"):
        snapshots(history(np.random.default_rng(0), 3)).forecast("auto", 40)


def test_a_prior_learns_how_much_lasts_and_beats_the_early_reading(fading):
    result, _ = fading
    with_prior, without, early = result.scores
    assert result.lift_left[-1] == pytest.approx(0.3, abs=0.08)
    assert with_prior.error < min(0.8 * without.error, 0.5 * early.error)
    assert (with_prior.coverage >= 0.9, result.warnings) == (True, [])


def test_a_prior_forecasts_the_running_average_on_snapshots_and_each_periods_lift_on_units(fading):
    true = daily_lifts(0.15, lasting=0.3)
    result = snapshots(one(lift=0.15, lasting=0.3)).forecast("auto", 30, observed_periods=3, prior=fading[1])
    assert result.comparisons[0].effects[-1].relative.estimate == pytest.approx(true.mean(), abs=0.008)

    treated = np.arange(40_000) % 2 == 1
    units = Dataset(long_frame(treated, y=np.random.default_rng(0).normal(2 + 2 * np.outer(treated, true[:3]), 2)))
    assert_allclose(figures(units.forecast("auto", 30, prior=fading[1]))[3:], 2 * true[3:], atol=0.02)


def test_a_daily_prior_is_converted_for_weeks_and_says_so(fading):
    true, treated = daily_lifts(0.2, lasting=0.3, days=56).reshape(8, 7).mean(axis=1), np.arange(4000) % 2 == 1
    frame = long_frame(treated, y=np.random.default_rng(0).normal(2 + 2 * np.outer(treated, true[:2]), 1))
    daily = replace(fading[1], period_days=1)
    weekly = Dataset(frame.rename(columns={"period": "week"}), period="week").forecast("auto", 8, prior=daily)
    unknown = Dataset(frame).forecast("auto", 8, prior=daily)
    errors = [abs(figures(each)[-1] - 2 * true[-1]) for each in (weekly, unknown)]
    assert errors[0] < min(0.02, errors[1])
    assert ("prior_converted" in codes(weekly), "prior_period_unknown" in codes(unknown)) == (True, True)


def test_experiments_with_periods_of_different_lengths_are_refused():
    days, weeks = (snapshots(one().rename(columns={"period": each}), period=each) for each in ("day", "week"))
    with pytest.raises(InvalidError, match="1-day periods and some 7-day"):
        days.learn([weeks])


def test_last_on_snapshots_is_judged_by_its_own_miss():
    dataset = snapshots(one(lift=0.4, lasting=0))
    auto, last = (
        {
            each.code: each.message
            for each in dataset.forecast(model, 40, observed_periods=18).comparisons[0].verdict.reasons
        }
        for model in ("auto", "last")
    )
    assert ("backtest_missed" in auto, "looking 6 periods ahead" in last["backtest_missed"]) == (False, True)


def test_a_prior_of_mostly_nothing_corrects_the_winners_curse():
    _, prior = snapshots(history(np.random.default_rng(1), 30, size=0.002, null_share=0.8)).learn(observed_periods=7)
    frame = one(lift=0)
    lucky = frame.assign(mean=2 + (frame.arm == "treatment") * 2.5 * np.sqrt(32 / frame.units))
    lifts = figures(snapshots(lucky).forecast("auto", 30, observed_periods=7, prior=prior))
    assert lifts[-1] < 0.4 * lifts[6]


def test_a_prior_is_learnt_from_held_unit_rows_and_warns_of_too_few():
    rng, treated = np.random.default_rng(0), np.arange(1000) % 2 == 1
    course = 0.2 + 0.8 * np.exp(-np.arange(12) / 3)
    first, *others = (
        Dataset(long_frame(treated, y=rng.normal(5 + np.outer(treated, lift * course), 1)))
        for lift in (1, -1.5, 2, 0.8, -1)
    )
    result, _ = first.learn(others)
    assert result.lift_left[-1] == pytest.approx(course[-1], abs=0.1)
    assert (result.experiments, "few_experiments" in codes(result)) == (5, True)


def test_a_belief_about_readings_becomes_one_whose_running_average_is_nearly_the_same():
    stored = replace(Belief.at(np.zeros(5)), lasting=0.3, pace=9)
    converted = stored.from_running_average().shape(40)
    assert_allclose(converted.cumsum() / np.arange(1, 41), stored.shape(40), atol=0.06)


def test_with_a_prior_the_rule_spends_its_risk_over_all_the_looks_and_no_more():
    rng = np.random.default_rng(2)
    result, prior = snapshots(history(rng, 150, size=0.02)).learn(observed_periods=1000)
    by_rule = {each.rule: each for each in result.rules}
    assert 0.65 <= result.ship_chance < 0.97
    assert by_rule["ship"].winners_found > by_rule["significance"].winners_found
    assert by_rule["ship"].earned > by_rule["significance"].earned

    def ever_ships(dataset):
        spec = {"metrics": [{"outcome": "y"}], "horizon": 30, "prior": prior}
        return any(
            dataset.job("readout", observed_periods=each, **spec).decisions[0].decision == "ship"
            for each in (4, 10, 20)
        )

    assert np.mean([ever_ships(snapshots(one(seed, lift=0))) for seed in range(60)]) <= 0.1


def test_snapshots_near_the_horizon_do_not_ship_their_own_noise():
    """By then the last reading's sign is all but known, and half of those with no effect end above zero."""
    spec = {"metrics": [{"outcome": "y"}], "observed_periods": 27, "horizon": 30}
    decisions = [snapshots(one(seed, lift=0)).job("readout", **spec).decisions[0].decision for seed in range(60)]
    assert decisions.count("ship") <= 3
