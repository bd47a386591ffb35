"""Billed revenue, against literal loops and known truths."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from app.simulate import subscriptions as sim
from app.stats.data.ledger import Cycle, Ledger, least_bill
from tests.support.data import scenario
from tests.support.local import Dataset, codes, figures
from tests.support.subscribers import MONTHLY, Offer, long_rows

MONTH = Cycle("month", 30.4375, 7)
DEARER = Offer(buyers=0.29, price=12, hazard=0.26)


def forecast(dataset, horizon=52, history=None, model="auto", **spec):
    spec |= {"history": history, "history_dataset_id": history.panel.id} if history else {}
    return dataset.forecast(model, horizon, **({"outcome": "revenue"} | spec))


def billed(*offers, period_days=7, interval="month", **sizes):
    frame = long_rows(*offers, period_days=period_days, **sizes)
    return Dataset(frame, billing=MONTHLY | {"interval": interval}, period_length=period_days, history=len(offers) == 1)


def reasons(result):
    return {each.code: each.message for each in result.comparisons[0].verdict.reasons}


def holds(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def width(result):
    return result.comparisons[0].cumulative.upper - result.comparisons[0].cumulative.lower


def as_sums(frame, buckets):
    rows = frame.assign(bucket=pd.util.hash_array(frame.unit.to_numpy()) % buckets, units=1)
    sums = rows.groupby(["bucket", "arm", "period"], as_index=False)[["units", "revenue"]].sum()
    return sums.astype({"bucket": int})


def literal_ledger(panel, before):
    """Monthly bills of 5 or more, on weeks: 3 to 6 weeks apart, and on time up to 5."""
    counts = Counter()
    for values in panel.T:
        last = next((p for p in range(before, len(values)) if np.isnan(values[p])), len(values)) - 1
        spells = []
        for period in (p for p in range(last + 1) if values[p] >= 5):
            gap = period - spells[-1][-1] if spells else 99
            if gap >= 3 and period < before:
                spells = [[period]]
            elif gap > 6:
                spells.append([period])
            elif gap >= 3:
                spells[-1].append(period)
        for spell in spells:
            book = int(spell[0] < before)
            counts[book, "starts", spell[0]] += 1
            for tenure, (period, following) in enumerate(zip(spell, [*spell[1:], None], strict=True)):
                counts[book, "amount", tenure] += values[period]
                counts[book, "due", tenure] += period + 5 <= last
                counts[book, "renewed", tenure] += period + 5 <= last and following is not None
    return counts


def test_the_ledger_is_that_of_a_loop_over_units():
    rng = np.random.default_rng(0)
    panel = rng.choice([0, 10, 2, -10, np.nan], (20, 400), p=[0.62, 0.25, 0.08, 0.02, 0.03])
    ledger = Ledger.of(panel, [(panel, MONTH, 5)], -4, rng.integers(3, size=400), 3).weighted(np.ones(3))
    expected = literal_ledger(panel, before=5)
    for index, book in enumerate(ledger.books):
        for line in ("starts", "amount", "due", "renewed"):
            found = getattr(book, line)
            assert found.any()
            assert found.tolist() == [expected[index, line, place] for place in range(len(found))]
    followed = ~np.isnan(panel[5:].cumsum(axis=0))
    assert ledger.followed[5:].tolist() == followed.sum(axis=1).tolist()
    money = sum(book.amount.sum() for book in ledger.books) + sum(list(vars(ledger).values())[1:4]).sum()
    assert money == np.nansum(panel[:5]) + panel[5:][followed].sum()


@pytest.mark.parametrize("periods", [4, 12])
def test_extras_are_told_from_bills_by_size(periods):
    assert 4 < least_bill(Offer(extras=0.01).panel(np.random.default_rng(0), 5000, periods, 7).T, MONTH) <= 10


def test_a_cheap_first_month_is_a_bill():
    panel = Offer().panel(np.random.default_rng(0), 5000, 12, 7)
    panel[:, 0] /= 10
    assert least_bill(panel.T, MONTH) < 1


@pytest.mark.parametrize(
    ("interval", "cycle", "period_days", "periods", "horizon"),
    [
        ("month", 30, 7, 14, 52),
        ("month", 30, 1, 95, 200),
        ("month", 30, 30, 4, 12),
        ("week", 7, 7, 8, 52),
        ("4 weeks", 28, 7, 10, 25),
        ("quarter", 91, 7, 30, 70),
    ],
)
def test_a_price_rise_that_drives_subscribers_away_is_a_loss(interval, cycle, period_days, periods, horizon):
    offers = [replace(each, cycle=cycle, extras=0.005) for each in (Offer(), DEARER)]
    result = forecast(billed(*offers, interval=interval, periods=periods, period_days=period_days), horizon)
    control, treated = (each.total(horizon * period_days) for each in offers)
    total = result.comparisons[0].cumulative
    assert holds(total, treated - control)
    assert total.estimate == pytest.approx(treated - control, abs=0.1 * control)
    assert total.estimate == pytest.approx(figures(result).sum())
    assert figures(result, "control_mean").sum() == pytest.approx(control, rel=0.2)
    assert not {"suspected_billing", "no_renewal_seen"} & codes(result)


def test_the_drivers_are_buyers_staying_and_price():
    drivers = forecast(billed(Offer(), replace(DEARER, buyers=0.24), units=20_000)).comparisons[0].drivers
    lifts = {each.name: each.lifts for each in drivers}
    assert list(lifts) == ["buyers", "staying", "price"]
    assert holds(lifts["buyers"][-1], -0.2)
    assert holds(lifts["staying"][10], (0.74 / 0.85) ** 2 - 1)
    assert holds(lifts["staying"][27], (0.74 / 0.85) ** 6 - 1)
    assert lifts["price"][-1].estimate == pytest.approx(0.2, abs=0.01)


def test_bills_fall_in_their_own_weeks():
    offers = Offer(cycle=28, hazard=0.1), Offer(cycle=28, hazard=0.1, buyers=0.36)
    result = forecast(billed(*offers, interval="4 weeks", periods=10, units=20_000), 25)
    assert holds(result.comparisons[0].effects[-1], 0.6 * 0.9**6)
    assert np.flatnonzero(figures(result) > 0.02).tolist() == list(range(0, 25, 4))


def test_history_narrows_the_control_and_an_unlike_one_is_named_and_discounted():
    dataset = billed(Offer(), Offer(buyers=0.4), periods=6)
    alike, unlike = (billed(Offer(hazard=hazard), periods=56, seed=1) for hazard in (0.15, 0.3))
    alone, with_alike, with_unlike = (forecast(dataset, history=each) for each in (None, alike, unlike))
    assert width(with_alike) < width(alone)
    assert figures(with_alike, "control_mean").sum() == pytest.approx(Offer().total(364), rel=0.05)
    assert figures(with_unlike, "control_mean").sum() == pytest.approx(Offer().total(364), rel=0.15)
    assert "history_renews_differently" in codes(with_unlike) - codes(with_alike)


def test_with_no_renewal_seen_the_verdict_says_so_and_the_interval_holds_both_signs():
    result = forecast(billed(Offer(), DEARER, periods=4))
    assert "no_renewal_seen" in reasons(result)
    assert result.comparisons[0].cumulative.lower < 0 < result.comparisons[0].cumulative.upper


def test_an_arm_that_is_still_in_its_trial_is_not_taken_to_earn_nothing():
    result = forecast(billed(Offer(), Offer(trial=45), periods=6))
    assert "no_renewal_seen" in reasons(result)
    assert holds(result.comparisons[0].cumulative, Offer(trial=45).total(364) - Offer().total(364))


def test_several_bills_in_a_period_count_as_one():
    offers = Offer(cycle=7, hazard=0.05), Offer(cycle=7, hazard=0.05, price=12)
    result = forecast(billed(*offers, interval="week", period_days=30, periods=4, seed=1), 12)
    assert holds(result.comparisons[0].cumulative, 0.2 * offers[0].total(360))
    assert "suspected_billing" not in codes(result)


def test_a_renewal_that_is_not_yet_due_is_not_missed():
    frame = long_rows(Offer(), Offer(buyers=0.36), units=20_000)
    frame = frame[frame.period <= 2 + frame.unit % 11]
    result = forecast(Dataset(frame, billing=MONTHLY, period_length="week", absent="missing"))
    assert figures(result, "control_mean").sum() == pytest.approx(Offer().total(364), rel=0.2)
    assert holds(result.comparisons[0].cumulative, 0.2 * Offer().total(364))


def test_a_trial_delays_the_bills_and_each_arm_has_its_own_forecast():
    offers = Offer(), Offer(trial=14, buyers=0.4), Offer(buyers=0)
    result = forecast(billed(*offers, seed=1))
    for comparison, offer in zip(result.comparisons, offers[1:], strict=True):
        assert holds(comparison.cumulative, offer.total(364) - Offer().total(364))


def test_strata_with_unequal_shares_are_weighed_alike():
    keen, cool = long_rows(Offer(buyers=0.5), Offer(buyers=0.5)), long_rows(Offer(buyers=0.1), Offer(buyers=0.1))
    keen, cool = keen[(keen.arm == "new") | (keen.unit % 4 == 0)], cool[(cool.arm == "control") | (cool.unit % 4 == 0)]
    frame = pd.concat([keen.assign(land="a"), cool.assign(land="b", unit=cool.unit + 10**6)])
    result = forecast(Dataset(frame, billing=MONTHLY, period_length="week", strata="land"), by="land")
    assert [holds(each.cumulative, 0) for each in result.comparisons] == [True] * 3


def test_intervals_hold_a_years_revenue_of_simulated_businesses(monkeypatch):
    monkeypatch.setattr(sim, "TRUTH_BUYERS", 30_000)
    held = []
    for seed, treat in enumerate([*sim.TUNING_MECHANISMS.values()] * 3):
        usual = sim.Business.random(rng := np.random.default_rng(seed))
        arms = {"control": usual, "new": treat(usual, rng)}
        files = sim.export(arms, 8000, 12, rng)
        billing = {"metric": "revenue", "interval_column": "plan"}
        result = forecast(Dataset(files.payments, files.exposures, **files.spec, billing=billing))
        held.append(holds(result.comparisons[0].cumulative, (arms["new"].weekly_means() - usual.weekly_means()).sum()))
    assert sum(held) >= 13


@pytest.mark.parametrize("buckets", [None, 50, 2000])
@pytest.mark.parametrize(("cycle", "periods"), [(30, 6), (28, 10)])
def test_a_cycle_that_is_not_stated_is_doubted(buckets, cycle, periods):
    frame = long_rows(Offer(cycle=cycle, extras=0.05), Offer(cycle=cycle, extras=0.05), periods=periods)
    dataset = Dataset(as_sums(frame, buckets), layout="buckets") if buckets else Dataset(frame)
    message = reasons(forecast(dataset))["suspected_billing"]
    assert "every 4 periods" in message
    assert '"billing": {"metric": "revenue", "interval": "month"}' in message


def test_a_cycle_is_seen_where_the_means_are_smooth():
    usual = replace(sim.Business.random(rng := np.random.default_rng(0)), existing=1, yearly=0)
    files = sim.export({"control": usual, "new": usual}, 5000, 10, rng)
    assert "suspected_billing" in reasons(forecast(Dataset(files.payments, files.exposures, **files.spec)))


def test_a_weekly_habit_one_big_spender_and_ordinary_users_make_no_cycle():
    rng = np.random.default_rng(0)
    frame = long_rows(Offer(), Offer(), periods=35, units=2000)
    habit = frame.assign(revenue=rng.poisson(np.where(frame.period % 7 == frame.unit % 7, 3, 0.3)))
    spender = frame.assign(revenue=rng.poisson(1, len(frame)) + 1000 * (frame.unit == 0) * (frame.period % 4 == 1))
    users = scenario("users_ads")[0].query("period <= 12")
    for dataset in (Dataset(habit, period_length="day"), Dataset(habit), Dataset(spender), Dataset(users)):
        assert "suspected_billing" not in codes(forecast(dataset))


def test_billing_that_cannot_be_used_is_doubted():
    frame = long_rows(Offer(), DEARER, units=1000).assign(visits=lambda rows: 1 + rows.period % 2)
    dataset = Dataset(frame, billing=MONTHLY, period_length="week")
    readings = frame.groupby(["arm", "period"], as_index=False).revenue.agg(units="size", mean="mean", variance="var")
    for result, cause in (
        (forecast(dataset, model="last"), "only the model"),
        (forecast(dataset, outcome={"any": "revenue"}), "a share"),
        (forecast(dataset, outcome={"numerator": "revenue", "denominator": "visits"}), "a ratio"),
        (forecast(Dataset(as_sums(frame, 100), layout="buckets", billing=MONTHLY)), "sums do not"),
        (forecast(Dataset(readings.assign(metric="revenue"), layout="snapshots", billing=MONTHLY)), "sums do not"),
        (forecast(Dataset(frame.assign(revenue=-frame.revenue), billing=MONTHLY)), "no bill was found"),
        (forecast(billed(Offer(), DEARER, interval="week")), "only 0% of an arm's bills"),
        (forecast(billed(Offer(extras=0.02), Offer(extras=0.02, trial=45), periods=6)), "of an arm's bills"),
        (forecast(billed(Offer(cycle=7), Offer(cycle=7))), "between the bills"),
    ):
        assert cause in reasons(result)["suspected_billing"]
