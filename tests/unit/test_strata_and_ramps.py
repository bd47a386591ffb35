"""Reading the strata that a spec names, and finding ramps among the exposures."""

import numpy as np
import pandas as pd
import pytest

from app.errors import InvalidError
from app.ingest import pipeline
from app.stats.checks.change_points import Arrivals, change_points
from tests.support.data import autoregressive
from tests.support.local import Dataset

START = pd.Timestamp("2026-03-02")
LONG = autoregressive(150, periods=2).rename(columns={"region": "Region"}).eval("tier_1 = unit % 2")


def exposures(share, units=6000, seed=0):
    """Even entry over two weeks. `share` gives the chance of treatment from the hour of entry."""
    rng = np.random.default_rng(seed)
    hour = rng.uniform(0, 336, units)
    arm = np.where(rng.random(units) < share(hour), "test", "control")
    return pd.DataFrame({"unit": range(units), "arm": arm, "assigned_at": START + pd.to_timedelta(hour, "h")})


def read(exposed, **spec):
    events = exposed[["unit"]].assign(timestamp=exposed.assigned_at, y=1.0)
    return Dataset(events, exposed, layout="events", end="2026-03-24", **spec)


def step(hour):
    return np.where(hour < 182, 0.1, 0.5)


def cohorts(shares, per_hour, seed, most=30):
    """From the arms' chances in each hour."""
    rng = np.random.default_rng(seed)
    counts = rng.multinomial(rng.poisson(per_hour, len(shares)), shares)
    hour, arm = counts.nonzero()
    hours, time = np.unique(hour, return_inverse=True)
    return hours[change_points(Arrivals(time, 0 * time, arm, counts[hour, arm]), most)[0]].tolist()


def two_arms(treated):
    return np.c_[1 - treated, treated]


@pytest.mark.parametrize("covariates", [None, [], ["region"]])
@pytest.mark.parametrize("shape", ["long", "one period", "per metric", "wide", "events"])
def test_strata_are_covariates_in_every_layout(shape, covariates):
    keys, spec = ["unit", "arm", "Region", "tier_1"], {"strata": ["REGION", "tier_1"], "covariates": covariates}
    rows = LONG[[*keys, "period", "y"]]
    if shape == "events":
        dataset = read(rows[keys].drop_duplicates().assign(assigned_at=START), **spec)
    elif shape == "wide":
        wide = rows.pivot(index=keys, columns="period", values="y").add_prefix("y_").reset_index()
        dataset = Dataset(wide, layout="wide", **spec)
    elif shape == "per metric":
        dataset = Dataset(rows.assign(metric="y"), metric_name="metric", metric_value="y", **spec)
    else:
        dataset = Dataset(rows if shape == "long" else rows[rows.period == 1], **spec)
    assert dataset.manifest.strata == list(dataset.manifest.covariates) == ["Region", "tier_1"]
    assert dataset.manifest.entry_cohort is None


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"strata": "city"}, 'no column "city".*"strata"'),
        ({"strata": "arm"}, "two roles"),
        ({"strata": "s"}, '"s" varies within a unit'),
        ({"strata": "x"}, "over 200 values"),
        ({"strata": ["store", "region"]}, "300 combinations"),
        ({"strata": "nothing"}, "blank for every unit"),
        ({"strata": "region", "cluster": "home"}, "within .* clusters"),
    ],
)
def test_strata_that_cannot_be_used(spec, words):
    with pytest.raises(InvalidError, match=words):
        Dataset(LONG.assign(store=LONG.unit % 100, home=LONG.unit // 2, nothing=np.nan), **spec)


def test_a_stratum_may_be_blank():
    manifest = Dataset(LONG.assign(Region=LONG.Region.where(LONG.unit > 9)), strata="region").manifest
    assert (manifest.strata, manifest.covariates["Region"].missing, manifest.units) == (["Region"], 10, 300)


@pytest.mark.parametrize("cells", [10**7, 5000], ids=["one partition", "many"])
def test_a_ramp_becomes_the_last_stratum(monkeypatch, cells):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", cells)
    exposed = exposures(step, 20_000).assign(Entry_Cohort=lambda frame: frame.unit % 3)
    dataset = read(exposed, strata="entry_cohort")
    assert dataset.manifest.strata == ["Entry_Cohort", "entry_cohort_2"]
    assert dataset.manifest.entry_cohort == "entry_cohort_2"
    expected = np.where(exposed.assigned_at < "2026-03-09 14:00", "from 2026-03-02 00:00", "from 2026-03-09 14:00")
    found = dataset.frame().astype({"unit": int}).groupby("unit").entry_cohort_2.first()
    assert found.tolist() == expected.tolist()
    early = exposed.arm[expected == expected[exposed.assigned_at.argmin()]]
    assert f"{100 * (early == 'test').mean():.3g}% of {len(early):,} units" in dataset.warnings["ramped_allocation"]


def test_constant_shares_make_no_cohorts():
    dataset = read(exposures(lambda hour: 0.2))
    assert (dataset.manifest.strata, dataset.manifest.covariates) == ([], {})
    assert "ramped_allocation" not in dataset.warnings


def test_strata_that_enter_at_different_times_are_no_ramp():
    exposed = exposures(lambda hour: np.where(hour % 24 < 12, 0.2, 0.8))
    exposed["region"] = np.where(exposed.assigned_at.dt.hour < 12, "east", "west")
    assert read(exposed, strata="region").manifest.strata == ["region"]


@pytest.mark.parametrize("ramped", [False, True])
def test_a_cluster_counts_once_and_enters_with_its_first_unit(monkeypatch, ramped):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 10_000)
    first = exposures(step if ramped else lambda hour: 0.5, 400).rename(columns={"unit": "firm"})
    exposed = first.loc[first.index.repeat(20)].assign(unit=range(8000))
    exposed["assigned_at"] += pd.to_timedelta(exposed.unit % 20, "h")
    exposed.loc[exposed.unit == 0, "arm"] = {"test": "control", "control": "test"}[first.arm[0]]
    dataset = read(exposed, cluster="firm")
    assert bool(dataset.manifest.entry_cohort) == ramped
    if ramped:
        frame = dataset.frame()
        assert frame.groupby(frame.unit.astype(int) // 20).entry_cohort.nunique().tolist() == [1] * 399


def test_cohorts_fit_beside_the_strata():
    exposed = exposures(lambda hour: hour / 336, 20_000)
    dataset = read(exposed.eval("store = unit % 60"), strata="store")
    assert len(dataset.panel.levels("entry_cohort")) == 3
    assert "some bias may remain" in dataset.warnings["ramped_allocation"]
    with pytest.raises(InvalidError, match="within entry cohorts"):
        read(exposed.eval("store = unit % 101"), strata="store")


def test_arms_that_were_logged_one_after_the_other_are_still_compared():
    dataset = read(exposures(lambda hour: hour > 100))
    assert (dataset.manifest.strata, "arms_entered_apart" in dataset.warnings) == ([], True)


@pytest.mark.parametrize(("shares", "per_hour"), [([0.5, 0.5], 100), ([0.99, 0.01], 20), ([0.25] * 4, 1)])
def test_false_alarms_are_rare(shares, per_hour):
    assert sum(len(cohorts(np.tile(shares, (336, 1)), per_hour, seed)) > 1 for seed in range(1000)) <= 3


@pytest.mark.parametrize(
    ("treated", "starts"),
    [
        ([0.01, 0.05, 0.2, 0.5], [0, 61, 135, 250]),
        ([0.5, 0, 0.5], [0, 200, 202]),
        ([0, 0.5, 1], [0, 3, 330]),
    ],
    ids=["steps", "a pause", "launch and roll-out"],
)
def test_steps_are_found(treated, starts):
    shares = two_arms(np.repeat(treated, np.diff([*starts, 336])))
    found = [cohorts(shares, 1000, seed) for seed in range(40)]
    assert np.mean([set(starts) <= set(each) for each in found]) >= 0.9
    assert np.mean(list(map(len, found))) < len(starts) + 0.5


def test_an_arm_that_is_added_later():
    assert cohorts(np.repeat([[0.5, 0.5, 0], [0.4, 0.4, 0.2]], [100, 236], axis=0), 200, seed=0) == [0, 100]


def test_a_gradual_ramp_is_followed():
    """Were the outcome to drift as the share does, cohorts would leave under 3% of the bias."""
    share = np.linspace(0.05, 0.5, 336)
    starts = cohorts(two_arms(share), 300, seed=0)
    assert sum(len(part) * part.var() for part in np.split(share, starts[1:])) < 0.03 * 336 * share.var()
