"""Blanks, running totals and stray arms; and the doubts that values raise, which a clean file never does."""

import json

import numpy as np
import pandas as pd
import pytest

from app.errors import InvalidError
from app.ingest import pipeline
from app.simulate import SCENARIOS
from app.storage.warnings import job_warnings
from tests.support.data import REAL, autoregressive, csv_bytes, panel_frame, real, scenario
from tests.support.local import Dataset, figures

nan = np.nan
TRIALS = json.loads((REAL / "trials/outcomes.json").read_text()) if REAL.exists() else {}


def spending(periods=6, first=1, units=300, lift=1.1, seed=0):
    rng = np.random.default_rng(seed)
    control, treated = rng.gamma(4, 2, (2, units, 1, 1)) * rng.gamma(4, 0.25, (2, units, periods, 2))
    treated[:, max(1 - first, 0) :] *= lift
    return panel_frame(control, treated, first=first)


def scaled(frame, factors, metrics=("y", "s")):
    return frame.assign(**{name: frame[name] * frame.period.map(factors).fillna(1) for name in metrics})


def summed(frame):
    return frame.assign(y=frame.sort_values("period").groupby("unit").y.cumsum())


def suspicions(dataset):
    return {code for code in dataset.warnings if code.startswith("suspected_")}


def reasons(dataset, model="last", **spec):
    found = dataset.forecast(model, **spec).comparisons[0].verdict.reasons
    return {reason.code for reason in found if reason.code.startswith("suspected_")}


@pytest.mark.parametrize(
    ("cells", "spec", "amounts"),
    [
        ({1: 2, 2: 5, 3: 4, 4: 9}, {}, [2, 3, -1, 5]),
        ({2: 5, 4: 9}, {}, [0, 5, 0, 4]),
        ({1: 2, 3: 6, 4: 9}, {"absent": "missing"}, [2, nan, nan, 3]),
        ({1: 2, 2: "", 3: 6, 4: 9}, {}, [2, nan, nan, 3]),
        ({1: "", 2: 5, 3: "", 4: 9}, {"blank": "zero"}, [0, 5, 0, 4]),
    ],
)
def test_totals_with_holes(cells, spec, amounts):
    rows = [f"a,0,{p},{cell}" for p, cell in cells.items()] + [f"b,1,{p},{p}" for p in range(1, 5)]
    dataset = Dataset("\n".join(["unit,arm,period,y", *rows]).encode(), cumulative="Y", **spec)
    np.testing.assert_array_equal(dataset.frame().y, [*amounts, 1, 1, 1, 1])


@pytest.mark.parametrize("layout", ["long", "wide", "row per metric"])
def test_totals_and_blanks_in_each_layout(layout):
    clean = spending(first=-1)
    clean.loc[::5, "s"] = 0
    frame, spec = summed(clean).assign(s=clean.s.replace(0, nan)), {}
    if layout == "wide":
        frame, spec = frame.pivot(index=["unit", "arm"], columns="period"), {"layout": "wide"}
        frame = frame.set_axis([f"{name}_{period}" for name, period in frame], axis=1).reset_index()
    elif layout != "long":
        frame, spec = frame.melt(["unit", "arm", "period"]), {"metric_name": "variable", "metric_value": "value"}
    dataset = Dataset(csv_bytes(frame), cumulative=["y"], blank="zero", **spec)
    np.testing.assert_allclose(dataset.frame()[["y", "s"]], Dataset(clean).frame()[["y", "s"]])
    assert set(dataset.warnings) == {"running_total", "blanks_as_zero"}
    assert '720 blank cells in "s"' in dataset.warnings["blanks_as_zero"]
    assert suspicions(Dataset(csv_bytes(frame), **spec)) == {"suspected_running_total"}


def test_a_total_after_a_period_that_nobody_has_is_not_one_periods():
    manifest = Dataset(summed(spending()).query("period != 3"), cumulative="y").manifest
    assert [manifest.has("y", period) for period in range(2, 6)] == [True, False, False, True]


def test_totals_that_begin_later_than_another_metric():
    clean = spending(first=-1)
    dataset = Dataset(summed(clean.assign(y=clean.y.where(clean.period > 0))), cumulative="y")
    assert dataset.manifest.metrics["y"].mean[2] == pytest.approx(clean.query("period == 1").y.mean())


def test_what_speaks_against_a_stated_spec():
    clean = spending()
    assert suspicions(Dataset(clean, cumulative="y")) >= {"suspected_falling_total"}
    lifetime = summed(clean).eval("y = y + 500")
    assert suspicions(Dataset(lifetime, cumulative="y")) == {"suspected_opening_total"}
    unmeasured = clean.assign(y=clean.y.where(clean.period != 3))
    assert suspicions(Dataset(unmeasured, blank="zero")) == {"suspected_blank_period"}
    with pytest.raises(InvalidError, match='"cumulative" names "z"'):
        Dataset(clean, cumulative="z")


@pytest.mark.parametrize("kind", ["plain", "lifetime", "refunds", "absent rows", "rare counts"])
def test_unstated_totals_reach_only_their_own_jobs(kind):
    frame, rng = spending(), np.random.default_rng(1)
    if kind == "refunds":
        frame["y"] *= np.where(rng.random(len(frame)) < 0.05, -0.5, 1)
    if kind == "rare counts":
        frame["y"] = rng.poisson(0.15, len(frame))
    frame = summed(frame)
    frame["y"] += 500 * (kind == "lifetime")
    dataset = Dataset(frame.sample(frac=0.6 if kind == "absent rows" else 1, random_state=0))
    assert reasons(dataset) == reasons(dataset, "linear", outcome="s") == {"suspected_running_total"}
    assert not reasons(dataset, "linear", outcome="s", surrogates=["s"])


def test_a_short_last_period_reaches_only_the_jobs_that_use_it():
    dataset = Dataset(scaled(spending(), {6: 4 / 7}))
    assert reasons(dataset) == {"suspected_partial_last_period"}
    assert not reasons(dataset, observed_periods=5)


def test_short_periods_at_both_ends_of_a_churning_metric():
    frame = scaled(scaled(spending(), {p: 0.85**p for p in range(7)}), {1: 3 / 7, 6: 2 / 7}, ["y"])
    dataset = Dataset(frame)
    assert suspicions(dataset) == {"suspected_partial_first_period", "suspected_partial_last_period"}
    assert not job_warnings(dataset.manifest, ["s"], 1, 6)


@pytest.mark.parametrize("first", [0, -2])
def test_a_period_zero_under_treatment(first):
    frame = spending(first=first + 1, lift=1.5).eval("period = period - 1")
    assert reasons(Dataset(frame)) == {"suspected_period_zero"}
    assert not suspicions(Dataset(frame, first_period=0)) | suspicions(Dataset(frame, first_period=1))


def test_clusters_that_differ_by_chance_are_no_period_zero():
    frame = spending(first=0, units=2000)
    frame["shop"] = frame.arm.astype(str) + (pd.factorize(frame.unit)[0] % 12).astype(str)
    frame["y"] += np.random.default_rng(0).normal(0, 5, 24)[pd.factorize(frame.shop)[0]]
    assert not suspicions(Dataset(frame, cluster="shop"))


LOOKALIKES = {
    "seasonal dip": lambda: scaled(spending(), {6: 0.75}),
    "steep churn": lambda: scaled(spending(4), {2: 0.4, 3: 0.2, 4: 0.1}),
    "weekends": lambda: scaled(spending(13), {6: 0.3, 7: 0.3, 13: 0.3}),
    "first weekend": lambda: scaled(spending(), {6: 0.3}).assign(period=lambda f: "day " + f.period.astype(str)),
    "one arm falls": lambda: spending().assign(y=lambda f: f.y.mask((f.period == 6) & (f.arm != "control"), 0)),
    "growth": lambda: scaled(spending(), {p: 1.5**p for p in range(7)}),
    "tenure": lambda: spending().assign(y=lambda f: pd.factorize(f.unit)[0] + 7 * f.period),
    "has converted": lambda: summed(spending()).assign(y=lambda f: (f.y > 30) * 1),
    "is still here": lambda: spending().assign(y=lambda f: ((f.period < 6) | (f.s > 12)) * 1),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_a_lookalike_is_not_accused(name):
    assert not suspicions(Dataset(LOOKALIKES[name]()))


@pytest.mark.parametrize("name", SCENARIOS)
def test_no_scenario_is_accused(name):
    frame, _ = scenario(name, units=400)
    for last in (4, frame.period.max()):
        assert not suspicions(Dataset(frame[frame.period <= last]))


@pytest.mark.parametrize("name", ["ctn0027", "jobcorps", "milk", *(f"trials/{name}" for name in TRIALS)])
def test_no_real_experiment_is_accused(name):
    dataset = Dataset(real(f"{name}.csv").read_bytes(), **({"control": "barley"} if name == "milk" else {}))
    # The tumours of this trial are counted "so far".
    assert suspicions(dataset) == ({"suspected_running_total"} if "skin_dfmo" in name else set())


def test_real_invoices_are_not_accused():
    content = real("onlineretail.csv").read_bytes()
    exposures = "".join(f"{unit},{unit % 2},2011-06-06\n" for unit in range(1, 4373))
    dataset = Dataset(content, f"unit,arm,assigned_at\n{exposures}".encode(), layout="events", end="2011-12-09")
    assert not suspicions(dataset)


@pytest.mark.parametrize("cells", [pipeline.PARTITION_CELLS, 3000])
def test_a_stray_arm_is_left_out(cells, monkeypatch):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", cells)
    frame = autoregressive(lifts={"control": 0, "b": 0.3, "c": 0, "qa": 9}, sizes={"c": 20, "qa": 2})
    dataset = Dataset(frame, allocation={"control": 20, "b": 20, "c": 1})
    clean = Dataset(frame[frame.arm != "qa"])
    assert '"qa" (2 units)' in dataset.warnings["small_arms"]
    assert dataset.manifest.metrics == clean.manifest.metrics
    np.testing.assert_allclose(figures(dataset.forecast("last")), figures(clean.forecast("last")))


def test_a_small_trial_keeps_its_arms():
    assert len(Dataset(autoregressive(12, lifts={"control": 0, "b": 0, "c": 0}, sizes={"c": 7})).manifest.arms) == 3
