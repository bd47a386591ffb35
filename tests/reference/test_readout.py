"""The decision, on experiments whose truth is known."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.analysis.kinds import readout as readout_kind
from app.errors import InvalidError
from app.simulate.company import readouts
from app.stats.decision.metric import MetricForecast, Prospect
from app.stats.decision.rule import decide
from app.stats.inference.distribution import Distribution
from tests.support.broken import readout_of
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes, figures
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


def goal(errors_above_zero, observed=6, horizon=12, **fields):
    lift = Distribution.normal(np.array(0.1 * errors_above_zero), np.array(0.1))
    prospect = Prospect("horizon", lift, np.geomspace(0.8, 0.05, horizon - observed))
    return MetricForecast("y", True, 0, prospect, float(1 - lift.below(0)), observed, horizon, [], **fields)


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
    alone, among_goals = decide([goal(1.8)], 1, 0.95), decide([goal(1.8), goal(0), goal(0)], 1, 0.95)
    among_arms = decide([goal(1.8)], 3, 0.95)
    assert [each.decision for each in (alone, among_goals, among_arms)] == ["ship", "keep_running", "keep_running"]


def test_an_unreliable_forecast_never_ships_and_a_nearer_call_waits_longer():
    assert decide([goal(9, is_unreliable=True)], 1, 0.95).decision == "keep_running"
    waits = [decide([goal(each)], 1, 0.95).more_periods for each in (1.6, 1, 0.1)]
    assert waits == sorted(set(waits))


def test_a_plan_takes_a_relative_width_and_has_a_default():
    dataset = experiment(0.1, units=3000)
    default, wide = (dataset.job("plan", horizon=12, **each) for each in ({}, {"target_relative_width": 0.5}))
    assert (default.target_width, wide.target_width) == pytest.approx((0.16, 2), rel=0.05)
    assert wide.recommended_periods == 6


def test_an_early_look_needs_more_evidence_than_a_late_one():
    assert [decide([goal(2, observed, 26)], 1, 0.95).decision for observed in (3, 8, 12, 20)] == [
        *["keep_running"] * 2,
        *["ship"] * 2,
    ]


def test_the_looks_of_a_model_with_p_values_add_up_to_the_risk():
    assert 0.04 < sum(goal(0, observed, 26, has_model_error=False).risk_now(0.05) for observed in range(2, 26)) <= 0.05


@pytest.mark.parametrize("score", [-1, 0.3, 1])
def test_the_best_call_follows_the_mean_and_its_loss_is_the_normals(score):
    found = decide([goal(score)], 1, 0.95)
    loss = 0.1 * (stats.norm.pdf(score) - abs(score) * stats.norm.sf(abs(score)))
    assert (found.best_call, found.expected_loss) == (
        "ship" if score > 0 else "do_not_ship",
        pytest.approx(loss, rel=0.02),
    )


def test_the_best_call_respects_a_guardrail_and_a_review_has_none_but_shows_the_metrics():
    [open_] = readout(experiment(0.1, complaints=0.065), GOAL, GUARDRAIL).decisions
    [review] = readout(experiment(0.1, lost=1200), GOAL).decisions
    assert (open_.decision, open_.best_call) == ("keep_running", "do_not_ship")
    assert (review.best_call, review.expected_loss) == (None, None)
    assert review.reasons[-1].message.startswith('If the data are sound: The chance that "y" gets better is')


def test_it_says_when_waiting_will_not_settle_it_and_when_the_lift_is_too_small_to_matter():
    [found] = readout(experiment(0, units=100_000), GOAL).decisions
    assert (found.decision, found.more_periods) == ("keep_running", 0)
    assert [each.code for each in found.reasons[1:]] == ["too_small_to_matter", "waiting_will_not_settle"]


def test_units_that_are_still_entering_settle_it_sooner():
    rng, treated = np.random.default_rng(0), np.arange(6000) % 2 == 1
    frame = long_frame(treated, y=rng.normal(4 + 0.2 * treated[:, None], 1, (6000, 6)) + rng.normal(0, 3, (6000, 1)))
    entering = Dataset(frame[frame.period <= 1 + frame.unit // 2 % 6], absent="missing")
    fixed = Dataset(frame)
    left = [prospects_of(each)["treatment"].variance_left[5] for each in (entering, fixed)]
    assert left[0] < 0.8 * left[1]


def prospects_of(dataset):
    with mock.patch.object(readout_kind, "metric_forecast", wraps=readout_kind.metric_forecast) as spy:
        readout(dataset, GOAL)
    return spy.call_args.args[1].prospects


@pytest.mark.parametrize(
    ("model", "method"),
    [("auto", "bootstrap"), ("linear", "bootstrap"), ("last", "permutation"), ("constant", "rerandomization")],
)
def test_value_equals_a_sum_done_by_hand(model, method):
    dataset = experiment(0.1, units=3000)
    result = dataset.forecast(model, 16, method=method, discount_rate=0.3, population=1000)
    [comparison], weights = result.comparisons, 1.3 ** (-np.arange(16) * 7 / 365.25)
    value, effects, control = comparison.value, figures(result), figures(result, "control_mean")
    assert value.estimate == pytest.approx(1000 * weights @ effects)
    assert value.relative.estimate == pytest.approx(weights @ effects / (weights @ control))
    assert comparison.cumulative.relative.estimate == pytest.approx(effects.sum() / control.sum())
    assert value.upper - value.lower == pytest.approx(
        960 * (comparison.cumulative.upper - comparison.cumulative.lower), rel=0.03
    )
    assert (value.relative.lower < 0.1 < value.relative.upper, value.chance_positive > 0.9) == (True, True)
    assert "assumed_weekly_periods" in codes(result)


def test_days_are_discounted_as_days():
    frame = long_frame(np.arange(400) % 2 == 1, y=np.random.default_rng(0).normal(size=(400, 3)))
    result = Dataset(frame.rename(columns={"period": "day"}), period="day").forecast("last", 365, discount_rate=0.1)
    assert result.comparisons[0].value.estimate == pytest.approx(1.1 ** (-np.arange(365) / 365.25) @ figures(result))


def test_the_total_and_the_horizon_can_each_decide_and_their_disagreement_is_told():
    dataset = experiment(0.6 * np.exp(-np.arange(6) / 2) - 0.04, units=100_000)
    on_total, on_horizon = (
        dataset.job("readout", metrics=[GOAL | {"on": each}], horizon=10) for each in ("total", "horizon")
    )
    assert (on_total.decisions[0].decision, on_horizon.decisions[0].best_call) == ("ship", "do_not_ship")
    assert "crosses zero in about period 7" in on_total.decisions[0].reasons[-1].message


@pytest.mark.parametrize("seed", range(3))
def test_an_event_that_happens_once_is_judged_on_its_total(seed):
    for options in ({}, {"as_guardrail": True}):
        result, _, decision, _ = readout_of("faster_churn", seed=seed, **options)
        assert (result.metrics[-1].on, decision.decision != "ship") == ("total", True)
    assert readout_of("more_and_sooner_conversions", seed=seed)[2].best_call == "ship"


def test_a_threshold_in_per_cent_is_doubted_where_that_would_change_the_decision():
    result, _, decision, _ = readout_of("threshold_in_percent")
    assert (decision.decision, decision.reasons[0].code, "suspected_threshold" in codes(result)) == (
        "review",
        "suspected_threshold",
        True,
    )
    [harmless] = readout(experiment(0.1), GOAL, GUARDRAIL | {"threshold": 10}).decisions
    assert (harmless.decision, harmless.reasons[-1].code) == ("ship", "suspected_threshold")
