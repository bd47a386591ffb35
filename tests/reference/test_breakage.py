"""Experiments that broke part of the way through are doubted, and sharp but real effects are not."""

import numpy as np
import pytest

from app.stats.data.histogram import Histogram
from tests.support.broken import readout_of
from tests.support.designs import long_frame
from tests.support.local import Dataset, codes
from tests.support.subscribers import MONTHLY

UNITS = 12_000
TREATED = np.arange(UNITS) % 2 == 1
ARMS = {"control": ~TREATED, "treatment": TREATED}
LAYOUTS = ["long", "buckets", "snapshots"]


def counts(lifts=(0,) * 8, arm="treatment", season=1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(4, 1, (UNITS, 1)) * season * (1 + np.outer(ARMS[arm], lifts)))


def readings(y):
    totals = long_frame(TREATED, y=y.cumsum(axis=1)).groupby(["arm", "period"]).y
    return totals.agg(units="size", mean="mean", variance="var").reset_index().assign(metric="y")


def uploaded(y, layout="long", **spec):
    if layout == "snapshots":
        return Dataset(readings(y), layout=layout, **spec)
    frame = long_frame(TREATED, y=y)
    if layout == "buckets":
        rows = frame.assign(bucket=frame.unit // 2 % 1000, units=1).groupby(["bucket", "arm", "period"], as_index=False)
        frame = rows[["units", "y"]].sum()
    return Dataset(frame, layout=layout, **spec)


def doubts(dataset, **spec):
    """Those that reached the verdict."""
    result = dataset.forecast("last", 30, 20, **spec)
    reasons = result.comparisons[0].verdict.reasons
    return {each.code.removeprefix("suspected_"): each.message for each in reasons if "suspected_" in each.code}


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("guardrail_goes_silent", "step", 'In period 5, "errors" falls silent in the arm "treatment"'),
        ("double_counting_begins", "step", 'In period 4, "y" steps in the arm "treatment"'),
        ("control_gets_the_treatment", "step", 'In period 5, "y" steps in the arm "control"'),
        ("bots_in_one_arm", "outliers", '60 units of the arm "treatment"'),
        ("ramp_in_snapshots", "ramp", "20% from period 1, 50% from period 6, 80% from period 10"),
        ("frozen_snapshots", "stale_readings", "period 4's to the last digit, up to period 21"),
        ("young_cohorts_read_as_lost", "young_cohorts", "from period 2 on"),
    ],
)
def test_a_broken_experiment_goes_to_review(name, code, words):
    *_, decision, _ = readout_of(name)
    assert decision.decision == "review"
    assert words in {each.code: each.message for each in decision.reasons}[f"suspected_{code}"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("arm", ARMS)
@pytest.mark.parametrize("size", [0.3, -0.3])
def test_a_step_is_named_in_either_arm_of_every_layout(layout, arm, size):
    message = doubts(uploaded(counts([0] * 4 + [size] * 4, arm), layout))["step"]
    assert message.startswith("In period 5,")
    assert f'"y" steps in the arm "{arm}"' in message


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("arm", ARMS)
def test_silence_is_named_in_either_arm_of_every_layout(layout, arm):
    y = counts([0] * 4 + [-1] * 4, arm)
    dataset = uploaded(y, layout)
    if layout == "snapshots":  # Units keep arriving, so the readings do not repeat.
        frame = readings(y).assign(total=lambda rows: rows.units * rows["mean"]).eval("units = units + period")
        dataset = Dataset(frame.assign(mean=frame.total / frame.units).drop(columns="total"), layout=layout)
    message = doubts(dataset)["step"]
    assert message.startswith("In period 5,")
    assert f'"y" falls silent in the arm "{arm}"' in message


@pytest.mark.parametrize(
    ("lifts", "period"),
    [
        ([0, 0, 0, 0.15, 0.3, 0.3, 0.3], 4),
        ([0, 0, 0, 0, 0.3], 5),
        ([0, 0, -1, 0, 0, 0], 3),
        ([0.5, 0, 0, 0, 0.2, 0.2], 5),
    ],
)
def test_a_step_may_come_in_mid_period_or_last_or_pass_or_follow_a_launch(lifts, period):
    assert doubts(uploaded(counts(lifts)))["step"].startswith(f"In period {period},")


def test_a_step_can_be_called_real_or_left_out():
    dataset = uploaded(counts([0] * 4 + [0.3] * 4))
    assert '"observed_periods": 4. If the step is real, list 5 in "real_steps"' in doubts(dataset)["step"]
    assert (doubts(dataset, real_steps=[5]), doubts(dataset, observed_periods=4)) == ({}, {})
    assert "step" in doubts(dataset, real_steps=[3])
    assert "real_step" in codes(dataset.forecast("last", 30, 20, real_steps=[5]))


def test_a_step_in_a_ratio():
    views = counts() + 1
    clicks = np.random.default_rng(1).binomial(views, 0.3 + 0.1 * np.outer(TREATED, np.arange(8) >= 3))
    dataset = Dataset(long_frame(TREATED, y=clicks, views=views))
    found = doubts(dataset, outcome={"numerator": "y", "denominator": "views"})
    assert found["step"].startswith('In period 4, "y" per "views" steps in the arm "treatment"')


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("lifts", "season"),
    [
        ([0.6] + [0.1] * 5, 1),
        ([0] + [0.3] * 5, 1),
        ([0.2] * 6, np.array([1, 1, 1, 1, 1, 3])),
        ([0.2] * 6, np.array([1, 1, 1, 0.15, 0.15, 0.15])),
        ([0.3] * 5 + [0] * 2 + [0.3] * 5 + [0] * 2, 1),
        (0.8 ** np.arange(8), 1),
    ],
)
def test_sharp_but_real_effects_are_not_doubted(layout, lifts, season):
    assert doubts(uploaded(counts(lifts, season=season), layout)) == {}


def test_a_first_weekend_is_no_step_where_periods_are_days():
    assert doubts(uploaded(counts([0.3] * 5 + [0] * 2), period_length="day")) == {}


def test_those_who_leave_at_a_renewal_are_no_step_in_another_metric():
    revenue = np.outer(np.ones(UNITS), [10, 0, 0, 0, 10, 0, 0, 0])
    for period, expected in ((5, False), (3, True)):
        frame = long_frame(TREATED, y=counts(-0.3 * (np.arange(1, 9) >= period)), revenue=revenue)
        assert ("step" in doubts(Dataset(frame, billing=MONTHLY))) == expected


def with_bots(arm, lifts=(0,) * 6):
    y, bots = counts(lifts), np.flatnonzero(ARMS[arm])[:40]
    y[bots] = 100
    return y, bots


@pytest.mark.parametrize("layout", ["long", "buckets"])
@pytest.mark.parametrize("arm", ARMS)
def test_bots_are_named_with_the_effect_that_is_left(layout, arm):
    y, bots = with_bots(arm)
    message = doubts(uploaded(y, layout))["outliers"]
    assert message.startswith(f'40 {"units" if layout == "long" else "buckets"} of the arm "{arm}"')
    kept = ~np.isin(np.arange(UNITS), bots)
    without = float(message.split(" with them, and ")[1].split()[0])
    expected = y[kept & TREATED].mean() - y[kept & ~TREATED].mean()
    assert without == pytest.approx(expected, abs=0.001 if layout == "long" else 0.02)


def test_bots_that_hide_an_effect_are_doubted_and_the_cap_settles_it():
    dataset = uploaded(with_bots("control", [0.15] * 6)[0])
    assert 'set a "cap", such as 0.95' in doubts(dataset)["outliers"]
    assert doubts(dataset, cap=0.95) == {}


def test_bots_in_a_ratios_denominator():
    dataset = Dataset(long_frame(TREATED, y=counts([0] * 6, seed=1), views=with_bots("treatment")[0]))
    assert '"views" a period' in doubts(dataset, outcome={"numerator": "y", "denominator": "views"})["outliers"]


def test_heavy_users_are_no_doubt_if_both_arms_have_them_or_a_stratum_explains_them():
    assert doubts(uploaded(np.maximum(with_bots("control")[0], with_bots("treatment")[0]))) == {}
    y, large = counts([0] * 6), np.isin(np.arange(UNITS), [*range(1, 200, 2), *range(0, 24, 2)])
    y[large] += 100
    frame = long_frame(TREATED, y=y).assign(size=np.repeat(np.where(large, "large", "small"), 6))
    assert ("outliers" in doubts(Dataset(frame)), doubts(Dataset(frame, strata=["size"]))) == (True, {})


def test_histograms_add_up_and_keep_the_totals():
    values, strata = np.random.default_rng(0).normal(0, 50, (3, 1000)), np.arange(1000) % 2
    values[2, :100] = np.nan
    whole = Histogram.of([values], strata, 2)
    parts = Histogram.of([values[:, :300]], strata[:300], 2) + Histogram.of([values[:, 300:]], strata[300:], 2)
    assert (parts.counts == whole.counts).all()
    assert (parts.counts.sum(), parts.sums.sum()) == pytest.approx((1000, np.nanmean(values, axis=0).sum()))


@pytest.mark.parametrize("arm", ARMS)
def test_one_arms_stale_readings_are_named(arm):
    y = counts()
    y[ARMS[arm], 7:] = 0
    dataset = uploaded(y, "snapshots")
    assert f'in "{arm}" repeat period 7' in doubts(dataset)["stale_readings"]
    assert doubts(dataset, observed_periods=7) == {}


def test_a_rare_metric_and_a_weekend_may_stand_still():
    rare = np.zeros((UNITS, 8), int)
    rare[:6, 0] = rare[6:12, 4] = 1
    closed = counts([0] * 14, season=np.arange(14) % 7 < 5)
    assert [doubts(uploaded(each, "snapshots")) for each in (rare, closed)] == [{}, {}]


def test_an_uneven_split_that_never_changes_is_no_ramp():
    joined = np.random.default_rng(0).binomial(200, 0.1, 14)
    frame = readings(counts([0] * 14)).assign(units=np.r_[(200 - joined).cumsum(), joined.cumsum()])
    assert "ramp" not in doubts(Dataset(frame, layout="snapshots"))


def test_young_cohorts_are_right_once_absent_rows_are_missing():
    _, comparison, decision, right = readout_of("young_cohorts_read_as_lost", absent="missing")
    assert comparison.effects[-1].lower < right["effect"] < comparison.effects[-1].upper
    assert decision.decision != "review"


def test_absent_rows_are_no_doubt_where_they_stand_for_zeros():
    frame = long_frame(TREATED, y=counts(season=0.2))
    stays = frame.period <= frame.unit // 2 % 8 + 1
    only_active, until_they_leave = frame[frame.y > 0], frame[stays].assign(y=frame.y + 1)
    found = ["young_cohorts" in doubts(Dataset(each)) for each in (only_active, until_they_leave, frame[stays])]
    assert found == [False, False, True]


def test_no_cap_is_advised_for_a_billed_metric():
    revenue = np.zeros((UNITS, 6))
    revenue[:8, [0, 4]] = 500
    frame, advice = long_frame(TREATED, y=revenue), []
    for spec in ({}, {"billing": MONTHLY | {"metric": "y"}}):
        warnings = Dataset(frame, **spec).forecast("last", 12, 20).warnings
        advice += ["cap" in each.message for each in warnings if each.code == "heavy_tails"]
    assert advice == [True, False]
