"""Forecasts from readouts, and learnt priors, against SciPy and a simulated company's known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.errors import InvalidError
from app.stats.priors.beliefs import SIZES, Belief, stated_covariance
from app.stats.priors.learning import _Batch
from app.stats.priors.lifts import LEARNING_SPAN, Lifts
from tests.support.company import history, readouts
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes, figures


def snapshots(frame, **spec):
    return Dataset(frame, layout="snapshots", **spec)


def one(seed=0, lift=0.05, **options):
    return readouts(np.random.default_rng(seed), "new", lift, **options)


@pytest.fixture(scope="module")
def fading():
    return snapshots(history(np.random.default_rng(0), lasting=0.3)).learn(observed_periods=4)


def test_the_likelihood_is_the_normal_density():
    periods, z = np.array([2, 5, 12]), np.array([0.3, -0.2, 0.1, 0.5, 0.4])
    lifts = Lifts.of_readings("", periods, np.array([0.03, 0.01, 0.02]), 0.02 / np.sqrt(periods), 100.0 * periods)
    covariances = Belief.at(z, SIZES).covariances(periods, stated_covariance(lifts), np.array(True))
    densities = [
        [stats.multivariate_normal(cov=each).pdf(lifts.lift) for each in row]
        for row in covariances.transpose(2, 3, 0, 1)
    ]
    assert len(lifts.thinned(LEARNING_SPAN)) == 3
    assert_allclose(
        np.exp(_Batch.of([lifts]).log_likelihood(z)[0]) / (2 * np.pi) ** 1.5, np.array([0.8, 0.14, 0.06]) @ densities
    )


def test_observed_readings_are_welchs_and_a_skipped_one_is_null():
    frame, _ = one()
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
        [score] = snapshots(one(seed, 0.01 * (seed % 4))[0]).job("backtest", models=["auto"], observed_periods=7).scores
        held.append(score.effects[-1].lower <= score.effects[-1].actual <= score.effects[-1].upper)
    assert np.mean(held) >= 0.9


def test_every_kind_runs_or_says_why_not():
    dataset = snapshots(one()[0])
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


def test_a_prior_is_used_on_snapshots_and_on_units(fading):
    frame, true = one(lift=0.15, lasting=0.3)
    result = snapshots(frame).forecast("auto", 30, observed_periods=3, beliefs=fading[1])
    assert result.comparisons[0].effects[-1].relative.estimate == pytest.approx(true[-1], abs=0.012)
    treated = np.arange(6000) % 2 == 1
    units = Dataset(long_frame(treated, y=np.random.default_rng(0).normal(2 + 2 * np.outer(treated, true[:3]), 2)))
    plain, informed = (figures(units.forecast("auto", 30, beliefs=each))[-1] for each in ((), fading[1]))
    assert abs(informed - 2 * true[-1]) < min(0.03, abs(plain - 2 * true[-1]))


def test_a_prior_of_mostly_nothing_corrects_the_winners_curse():
    _, beliefs = snapshots(history(np.random.default_rng(1), 30, size=0.002, null_share=0.8)).learn(observed_periods=7)
    frame, _ = one(lift=0)
    lucky = frame.assign(mean=2 + (frame.arm == "treatment") * 2.5 * np.sqrt(32 / frame.units))
    lifts = figures(snapshots(lucky).forecast("auto", 30, observed_periods=7, beliefs=beliefs))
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
