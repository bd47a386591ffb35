"""Drivers, hazards, history and calendars, against known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.errors import InvalidError
from app.simulate import events, users
from app.stats.forecaster import odds
from app.stats.forecaster.structure import find_drivers
from tests.support import people
from tests.support.broken import readout_of
from tests.support.data import frame_of
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes, figures


def leavers(hazards=(0.02, 0.03), gain=0.1, weeks=8, units=40_000, seed=0):
    """Sessions, orders and revenue of users who leave for good. Each arm has a hazard, or one for each week."""
    rng, treated = np.random.default_rng(seed), np.arange(units) % 2 == 1
    staying = np.cumprod(
        1 - np.broadcast_to(np.asarray(hazards)[treated * 1].reshape(units, -1), (units, weeks)), axis=1
    )
    sessions = rng.poisson(rng.gamma(3, 1, (units, 1)), (units, weeks)) * (rng.random((units, 1)) < staying)
    orders = rng.binomial(sessions, 0.4)
    revenue = rng.gamma(3.0 * orders) * (1 + gain * treated[:, None])
    return long_frame(treated, y=revenue, orders=orders, sessions=sessions, latency=rng.poisson(50, orders.shape))


def drivers_of(result):
    return {each.name: each.lifts for each in result.comparisons[0].drivers}


def weights_of(result):
    return {each.model: each.weight for each in result.comparisons[0].candidates}


@pytest.fixture(scope="module")
def frame():
    return leavers()


@pytest.fixture(scope="module")
def dataset(frame):
    return Dataset(frame)


def test_the_observed_drivers_are_ratios_of_plain_means_and_multiply_to_the_lift(frame, dataset):
    result = dataset.forecast("auto", 26)
    drivers = drivers_of(result)
    assert list(drivers) == ["active", "sessions per active", "orders per sessions", "y per orders"]
    means = (
        frame.assign(active=frame.sessions > 0)
        .query("period == 8")
        .groupby("arm")[["active", "sessions", "orders", "y"]]
        .mean()
    )
    ratios = (means.loc["treatment"] / means.loc["control"]).to_numpy()
    assert_allclose([1 + each[7].estimate for each in drivers.values()], ratios / np.r_[1, ratios[:-1]], rtol=1e-6)
    final = result.comparisons[0].effects[-1].relative.estimate
    assert np.prod([1 + each[-1].estimate for each in drivers.values()]) - 1 == pytest.approx(final, abs=0.02)


def test_a_changed_hazard_compounds_and_each_driver_holds_its_truth(dataset):
    result = dataset.forecast("auto", 26)
    survival = (0.97 / 0.98) ** 26 - 1
    for lifts, truth in zip(drivers_of(result).values(), (survival, 0, 0, 0.1), strict=True):
        assert lifts[-1].lower < truth < lifts[-1].upper
    assert result.comparisons[0].effects[-1].relative.estimate == pytest.approx(1.1 * (1 + survival) - 1, abs=0.07)


def test_drivers_can_be_named_or_turned_off(dataset):
    named, off = (dataset.forecast("auto", 26, drivers=each, surrogates=[]) for each in (["Orders"], []))
    assert list(drivers_of(named)) == ["active", "orders per active", "y per orders"]
    assert (drivers_of(off), "drivers" in weights_of(off)) == ({}, False)
    with pytest.raises(InvalidError, match='no metric "nope"'):
        dataset.forecast("auto", drivers=["nope"])
    with pytest.raises(InvalidError, match="A ratio or a share"):
        dataset.forecast("auto", outcome={"any": "y"}, drivers=["sessions"])


def test_a_column_that_says_who_is_active_is_used(frame):
    logged = frame.assign(active=(frame.sessions > 0) * 1).drop(columns=["sessions", "latency"])
    assert list(drivers_of(Dataset(logged).forecast("auto", 26))) == ["active", "orders per active", "y per orders"]


def test_only_a_count_without_which_there_is_no_outcome_is_found():
    rng = np.random.default_rng(0)
    visits = rng.poisson(rng.gamma(1, 2, 5000))
    orders = rng.binomial(visits, 0.5)
    items, beside = orders + rng.poisson(orders), rng.poisson(1 + visits)
    assert find_drivers(np.array([orders, items, beside, 0.5 * visits, visits])) == [4]
    assert find_drivers(np.array([items * 9.99, items, orders])) == [2, 1]


def test_sums_by_bucket_have_drivers_too(frame):
    rows = frame.assign(bucket=frame.unit % 4000, units=1).groupby(["bucket", "arm", "period"], as_index=False)
    result = Dataset(rows[["units", "y", "sessions"]].sum(), layout="buckets").forecast("auto", 26)
    final = result.comparisons[0].effects[-1].relative
    assert list(drivers_of(result)) == ["sessions", "y per sessions"]
    assert final.lower < 1.1 * (0.97 / 0.98) ** 26 - 1 < final.upper


@pytest.mark.parametrize("seed", range(3))
def test_more_ads_holds_the_loss_and_does_not_ship(seed):
    _, comparison, decision, right = readout_of("more_ads", seed=seed)
    lift = comparison.effects[-1].relative
    assert (lift.lower < right["lift"] < lift.upper, lift.estimate < 0, decision.decision != "ship") == (True,) * 3


@pytest.mark.parametrize("options", [{}, {"week": 6, "factor": 3}, {"week": 1, "factor": 3}, {"week": 3, "seed": 1}])
def test_one_odd_week_does_not_bend_the_forecast(options):
    result, comparison, decision, right = readout_of("one_odd_week", **options)
    assert (comparison.effects[-1].estimate, decision.decision) == (pytest.approx(right["effect"], rel=0.25), "ship")
    assert ("odd_period" in codes(result)) == (options.get("week") != 1)


@pytest.mark.parametrize("seed", range(2))
def test_a_lift_may_differ_by_weekday(seed):
    _, comparison, _, right = readout_of("lift_on_weekdays_only", seed=seed)
    saturday, friday = comparison.effects[47].estimate, comparison.effects[53].estimate
    assert (saturday, friday) == pytest.approx((0, right["effect"]), abs=0.17)


@pytest.mark.parametrize("seed", range(3))
def test_a_share_that_levels_off_does_so_on_snapshots(seed):
    _, comparison, _, right = readout_of("snapshots_of_a_share_that_levels_off", seed=seed)
    final = comparison.effects[-1]
    assert (final.estimate < 0.05, final.lower < right["effect"] < final.upper) == (True, True)
    assert final.control_mean == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize("name", ["faster_churn", "more_and_sooner_conversions"])
def test_the_total_of_an_event_that_happens_once(name):
    _, comparison, _, right = readout_of(name)
    assert comparison.cumulative.estimate == pytest.approx(right["cumulative"], abs=0.02)
    assert max(comparison.candidates, key=lambda each: each.weight).model == "hazards"


@pytest.mark.usefixtures("no_verdicts")
def test_intervals_hold_the_effects_of_events_and_of_users():
    experiments = [events.random_experiment(seed) for seed in range(2000, 2030)]
    experiments += [
        users.random_experiment(name, seed, units=4000)
        for seed, name in enumerate([*users.TUNING_MECHANISMS] * 5, 2000)
    ]
    held = []
    for each in experiments:
        result = Dataset(frame_of(each)).forecast("auto", len(each.true_effects), outcome=each.metrics[0])
        held.append(figures(result, "lower")[-1] <= each.true_effects[-1] <= figures(result, "upper")[-1])
    assert np.mean(held) >= 0.9


def test_the_truth_of_each_test_bed_is_the_difference_of_its_means():
    simulated = users.random_experiment("nagging", 3, weeks=26, units=100_000)
    planted = people.planted("learners", "worth and leave", 3, weeks=26, units=100_000)
    for each in (simulated, planted):
        seen = [arm[:, -26:, 0].mean(axis=0, dtype=float) for arm in (each.control, each.treated)]
        assert_allclose(seen, each.true_means[each.metrics[0]], rtol=0.06)
        assert np.mean(seen[1] / seen[0]) == pytest.approx(
            np.mean(np.divide(*each.true_means[each.metrics[0]][::-1])), abs=0.02
        )


def history_of(hazards, scale=1):
    frame = leavers([hazards, hazards], gain=0, weeks=len(hazards), units=10_000, seed=1)
    return Dataset(frame.drop(columns="arm").assign(y=scale * frame.y), history=True)


def test_history_shows_a_cliff_that_the_experiment_has_not_reached(dataset):
    hazards = np.where(np.arange(26) == 12, 0.5, 0.02)
    history = history_of(hazards)
    result = dataset.forecast("auto", 26, history=history, history_dataset_id=history.panel.id)
    assert_allclose(figures(result, "control_mean"), 3.6 * np.cumprod(1 - hazards), rtol=0.12)
    assert "history_differs" not in codes(result)


@pytest.mark.parametrize(
    "options", [{"hazards": np.full(26, 0.15)}, {"hazards": np.where(np.arange(26) == 12, 0.5, 0.02), "scale": 4}]
)
def test_a_history_unlike_the_control_is_doubted_and_hardly_used(dataset, options):
    history = history_of(**options)
    result = dataset.forecast("auto", 26, history=history, history_dataset_id=history.panel.id)
    assert figures(result, "control_mean")[-1] == pytest.approx(3.6 * 0.98**26, rel=0.2)
    assert "history_differs" in codes(result)


def test_a_history_that_is_no_longer_than_the_experiment_is_refused(dataset):
    history = history_of(np.full(8, 0.02))
    with pytest.raises(InvalidError, match="periods 1 to 9 at least"):
        dataset.forecast("auto", 26, history=history, history_dataset_id=history.panel.id)


def test_every_trait_that_a_forecast_uses_was_fitted(dataset, monkeypatch):
    class Strict(dict):
        def get(self, name, _):
            return self[name]

    monkeypatch.setattr(odds, "LOG_ODDS", Strict(odds.LOG_ODDS))
    assert weights_of(dataset.forecast("auto", 26))["drivers"] > 0.5
