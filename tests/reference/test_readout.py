"""The decision, on experiments whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.errors import InvalidError
from app.simulate.company import readouts
from app.stats.decision.rule import MetricForecast, decide
from app.stats.inference.distribution import Distribution
from tests.support.designs import long_frame
from tests.support.local import Dataset, figures
from tests.unit.test_needs import reads_of_a_shard

GOAL = {"outcome": "y"}
GUARDRAIL = {"outcome": "complaints", "role": "guardrail", "better": "lower", "threshold": 0.05}


def experiment(lift, complaints=0.0, units=12_000, lost=0, history=0):
    rng, treated = np.random.default_rng(0), np.arange(units) % 2 == 1
    on = np.outer(treated, np.arange(-history, 6) >= 0)
    y, other = (
        rng.normal(4 * (1 + each * on), 2) for each in (np.r_[np.zeros(history), np.broadcast_to(lift, 6)], complaints)
    )
    frame = long_frame(treated, first=1 - history, y=y, complaints=other)
    return Dataset(frame[(frame.unit >= lost) | (frame.arm == "control")])


def readout(dataset, *metrics, **spec):
    return dataset.job("readout", metrics=metrics, horizon=16, inference={"replicates": 100}, **spec)


@pytest.mark.parametrize(
    ("data", "metrics", "decision", "reason"),
    [
        ({"lift": 0.1}, [GOAL, GUARDRAIL], "ship", "goal_met"),
        ({"lift": 0.1, "complaints": -0.1}, [GOAL, GUARDRAIL | {"threshold": 0}], "ship", "goal_met"),
        ({"lift": -0.1}, [GOAL | {"better": "lower"}], "ship", "goal_met"),
        ({"lift": 0.1, "complaints": 0.2}, [GOAL, GUARDRAIL | {"role": "info"}], "ship", "goal_met"),
        ({"lift": 0.1, "complaints": 0.2}, [GOAL, GUARDRAIL], "do_not_ship", "guardrail_breached"),
        ({"lift": -0.1}, [GOAL], "do_not_ship", "goal_harmed"),
        ({"lift": 0.0}, [GOAL | {"threshold": 0.05}], "do_not_ship", "goal_missed"),
        ({"lift": 0.1, "complaints": 0.05}, [GOAL, GUARDRAIL], "keep_running", "guardrail_open"),
        ({"lift": 0.2 * np.exp(-np.arange(6) / 3)}, [GOAL], "keep_running", "goal_open"),
        ({"lift": 0.1, "complaints": -0.1}, [GOAL, {"outcome": "complaints"}], "review", "goals_conflict"),
        ({"lift": 0.1, "lost": 1200}, [GOAL, GUARDRAIL], "review", "sample_ratio_failed"),
    ],
)
def test_decisions(data, metrics, decision, reason):
    [found] = readout(experiment(**data), *metrics).decisions
    assert (found.decision, found.reasons[0].code) == (decision, reason)
    assert (found.more_periods is not None) == (decision == "keep_running")


def test_its_forecasts_are_those_of_separate_jobs_and_take_one_glance_and_one_scan():
    dataset = experiment(0.1, units=3000, history=2)
    for found in readout(dataset, GOAL, GUARDRAIL).forecasts:
        alone = dataset.forecast("auto", 16, 100, outcome=found.outcome)
        assert_allclose(figures(found, "lower"), figures(alone, "lower"), rtol=1e-6)
    assert reads_of_a_shard(dataset, "readout", metrics=[GOAL, GUARDRAIL], horizon=16) == 2


def test_a_refusal_names_its_metric():
    with pytest.raises(InvalidError, match='For "nope"'):
        readout(experiment(0, units=100), GOAL, {"outcome": "nope"})


def test_it_decides_on_snapshots():
    frame = readouts(np.random.default_rng(0), "new", np.full(10, 0.1))
    assert readout(Dataset(frame, layout="snapshots"), GOAL).decisions[0].decision == "ship"


def goal(errors_above_zero, **fields):
    lift = Distribution.normal(np.array(errors_above_zero), np.array(1))
    plain = {"reasons": [], "is_unreliable": False, "has_model_error": True}
    return MetricForecast("y", True, 0, lift, 1 - lift.below(0), 0.3, **plain | fields)


@pytest.mark.parametrize("model", ["auto", "last"])
def test_the_decisions_chance_is_the_forecasts(model):
    result = readout(experiment(0.02 * np.exp(-np.arange(6) / 3), units=3000), GOAL, model=model)
    chance = result.forecasts[0].comparisons[0].effects[-1].chance_positive
    assert any(f"gets better is {chance:.0%}." in each.message for each in result.decisions[0].reasons)


def test_a_threshold_at_the_intervals_end_has_the_tails_chance():
    dataset = experiment(0.1)
    upper = readout(dataset, GOAL).forecasts[0].comparisons[0].effects[-1].relative.upper
    [reason] = readout(dataset, GOAL | {"threshold": 0.999 * upper}).decisions[0].reasons
    assert reason.message.endswith("is 3%.")


def test_two_guardrails_on_one_metric_must_each_hold():
    strict, loose = GUARDRAIL, GUARDRAIL | {"threshold": 0, "better": "higher"}
    for guardrails in ((strict, loose), (loose, strict)):
        [found] = readout(experiment(0.1, complaints=0.055), GOAL, *guardrails).decisions
        assert (found.decision, found.reasons[0].code) == ("keep_running", "guardrail_open")


def test_more_goals_or_arms_need_more_evidence():
    alone, among_goals = decide([goal(1.8)], 1, 0.95, 4, 12), decide([goal(1.8), goal(0), goal(0)], 1, 0.95, 4, 12)
    among_arms = decide([goal(1.8)], 3, 0.95, 4, 12)
    assert [each.decision for each in (alone, among_goals, among_arms)] == ["ship", "keep_running", "keep_running"]


def test_an_unreliable_forecast_never_ships_and_a_nearer_call_waits_longer():
    assert decide([goal(9, is_unreliable=True)], 1, 0.95, 4, 12).decision == "keep_running"
    waits = [decide([goal(each)], 1, 0.95, 4, 12).more_periods for each in (1.5, 1, 0.1)]
    assert waits == sorted(set(waits))


def test_a_plan_takes_a_relative_width_and_has_a_default():
    dataset = experiment(0.1, units=3000)
    default, wide = (dataset.job("plan", horizon=12, **each) for each in ({}, {"target_relative_width": 0.5}))
    assert (default.target_width, wide.target_width) == pytest.approx((0.16, 2), rel=0.05)
    assert wide.recommended_periods == 6
