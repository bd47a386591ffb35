"""The design job, against known variances and against real readouts."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from app.errors import InvalidError
from app.stats.sizing import power
from app.stats.sizing.trial import Trial
from app.stats.sizing.untreated import Untreated
from tests.support.data import panel_frame
from tests.support.local import Dataset, codes


def counts(rng, units, periods, lift=0):
    return rng.poisson(rng.gamma(2, 1, (units, 1, 1)) * (1 + lift), (units, periods, 1)).astype(float)


def history(values, metrics=("y",), first=1, **spec):
    frame = panel_frame(values, values[:1], metrics, first).query("arm == 'control'")
    return Dataset(frame.drop(columns="arm"), history=True, **spec)


def trial_of(before=0, shares=(0.5, 0.5), enters=False):
    """A unit's own level and each period's noise both have a variance of 1. The history has 5 periods."""
    untreated = Untreated.of(np.full((5, 1), 10.0), 1 + np.eye(5), 10**6, 0, before, 12)
    return Trial(untreated, ("y",), 0.001, "frequency", shares, enters)


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(power, "SCOUTING_LOOKS", 20)
    monkeypatch.setattr(power, "AIMED_LOOKS", 15)


def test_a_short_history_gives_the_covariance_of_a_longer_run():
    lags = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    truth = 2 + 3 * 0.6**lags + np.eye(20)
    found = Untreated.of(np.ones((6, 1)), truth[:6, :6], 10**6, 0, 0, 20)
    assert found.covariance == pytest.approx(truth, abs=0.02)


def test_an_entry_period_unlike_the_rest_stays_so():
    truth = 1 + np.eye(12)
    truth[0, 1:] = truth[1:, 0] = 0
    found = Untreated.of(np.ones((6, 1)), truth[:6, :6], 10**6, 0, 0, 12).covariance
    assert found[:6, :6] == pytest.approx(truth[:6, :6], abs=0.01)
    assert found[1:, 1:] == pytest.approx(truth[1:, 1:], abs=0.2)


def test_an_event_that_happens_once_has_the_multinomial_covariance():
    chances = 0.1 * 0.9 ** np.arange(8)
    found = Untreated.of_event(chances[:4], "at", 8)
    assert found.means[:, 0] == pytest.approx(chances)
    assert found.covariance == pytest.approx(np.diag(chances) - np.outer(chances, chances))


@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({}, 4 * (1 + 1 / 8)),
        ({"before": 4}, 4 * (1 / 5 + 1 / 8)),
        ({"shares": (0.9, 0.1)}, (1 / 0.9 + 1 / 0.1) * (1 + 1 / 8)),
        ({"enters": True}, 4 / sum(1 / (1 + 1 / age) for age in range(1, 9))),
    ],
)
def test_the_lift_has_the_textbook_standard_error(options, variance):
    *_, (z_score, noise) = trial_of(**options).courses(np.random.default_rng(0), 4000, 8)
    assert z_score == pytest.approx(0.01 / np.sqrt(variance), rel=0.01)
    assert np.cov(noise.T) == pytest.approx(np.eye(2), abs=0.07)


def test_a_z_test_in_place_of_the_readout_gets_the_textbook_size():
    trial = trial_of()

    def z_test(size, noise, seed):
        z_score, weights = trial.contrasts(noise.shape[1])
        return z_score * np.sqrt(size) + noise.ravel() @ weights[:, 0], 1.96

    sizes, _ = power.power_curves(trial, z_test, 3, 0.8, None, 0, lambda _: None).reaching(0.8)
    assert ndtr(0.01 * np.sqrt(sizes[0] / (4 * (1 + 1 / 3))) + ndtri(0.025)) == pytest.approx(0.8, abs=0.03)


def test_real_readouts_ship_as_often_as_planned():
    rng = np.random.default_rng(0)
    result = history(counts(rng, 10_000, 4)).job("design", lift=0.15, horizon=8, power=0.6)
    option = next(each for each in result.options if each.observed_periods == 4)
    shipped = []
    for _ in range(50):
        data = Dataset(panel_frame(*(counts(rng, option.units // 2, 4, lift) for lift in (0, 0.15)), ("y",)))
        looks = (data.job("readout", metrics=[{"outcome": "y"}], horizon=8, observed_periods=each) for each in (4, 3))
        shipped.append(any(each.decisions[0].decision == "ship" for each in looks))
    assert np.mean(shipped) == pytest.approx(0.6, abs=0.2)  # three standard errors
    assert f"{result.recommended.units:,} units" in result.message


def test_pre_periods_save_units_and_more_arms_cost_them(hasty):
    past = history(counts(np.random.default_rng(1), 5000, 6), first=-1)
    arms = {"a": 1, "Control": 1, "b": 1}
    usual, bare, three = (
        past.job("design", lift=0.05, horizon=8, **spec) for spec in ({}, {"pre_periods": 0}, {"allocation": arms})
    )
    assert (usual.pre_periods, bare.pre_periods, list(three.allocation)) == (2, 0, ["Control", "a", "b"])
    assert bare.options[-1].units > 1.5 * usual.options[-1].units < three.options[-1].units


def test_units_that_keep_entering_set_the_size_and_may_be_too_few(hasty):
    past = history(counts(np.random.default_rng(2), 3000, 4))
    enough, few = (past.job("design", lift=-0.05, horizon=8, units_per_period=each) for each in (5000, 100))
    assert [each.units for each in enough.options] == [15_000, 20_000, 25_000, 30_000, 35_000]
    assert enough.recommended == next(each for each in enough.options if each.power >= 0.8)
    assert few.recommended is None
    assert "will not reach a power of 80%" in few.message


@pytest.mark.parametrize(
    "spec", [{"outcome": {"any": "y"}}, {"outcome": {"numerator": "y", "denominator": "s"}}, {"cap": 0.99}]
)
def test_an_experiment_serves_through_its_control_alone(hasty, spec):
    rng = np.random.default_rng(3)
    visits = counts(rng, 2000, 3)
    values = np.dstack([rng.binomial(visits.astype(int), 0.3), visits])
    experiment = Dataset(panel_frame(values, values[::-1]))
    result, alone = (
        each.job("design", lift=0.1, horizon=5, **spec) for each in (experiment, history(values, ("y", "s")))
    )
    assert result.options[-1].units == pytest.approx(alone.options[-1].units, rel=0.02)
    assert "short_history" in codes(result)


def test_what_cannot_be_designed_is_refused():
    rng = np.random.default_rng(4)
    values = counts(rng, 200, 4)
    readings = pd.DataFrame({"arm": ["control", "b"] * 3, "period": [1, 1, 2, 2, 3, 3], "metric": "y"})
    for dataset, code in (
        (history((rng.random((200, 4, 1)) < 0.95) * 1.0), "invalid_lift"),
        (history(values[:20]), "arm_too_small"),
        (history(0 * values + np.arange(4)[:, None]), "no_variation"),
        (Dataset(readings.assign(count=100, mean=1.0, variance=1.0), layout="snapshots"), "needs_units"),
    ):
        with pytest.raises(InvalidError) as refusal:
            dataset.job("design", lift=0.2, horizon=8)
        assert refusal.value.code == code
