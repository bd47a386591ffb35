"""How often sound experiments are doubted for a step, a few units, a ramp, stale readings or young cohorts.

`python -m benchmarks.doubts [sound|broken|real] [tuning]`. The thresholds were set on the `tuning` seeds. Simulated
experiments are put to the checks directly, as units, as sums by bucket and as readings; real ones are uploaded.
"""

import json
import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from app.simulate import SCENARIOS, company, curves, events, simulate, subscriptions, users
from app.sources.snapshots import read_readings
from app.stats.checks.outliers import find_outliers
from app.stats.checks.snapshots import find_freeze, find_ramp
from app.stats.checks.steps import find_steps
from app.stats.data.buckets import Buckets
from app.stats.data.course import Course
from app.stats.data.design import Design
from app.stats.data.histogram import Histogram
from app.stats.data.readings import Readings
from app.stats.data.sample import Group
from benchmarks.common import table
from benchmarks.renewals import files
from benchmarks.trials import LONG_TRIALS
from tests.support import people
from tests.support.data import real
from tests.support.executors import RoundTripExecutor
from tests.support.local import Dataset

CODES = {f"suspected_{each}" for each in ("step", "outliers", "ramp", "stale_readings", "young_cohorts")}
BUCKETS = 1000


def in_units(arms, of_sums=False, is_daily=False):
    """Each arm is (sides of a ratio, periods, units)."""
    sides, periods, _ = arms[0].shape
    design = Design(("y", "x")[:sides], np.arange(sides * periods).reshape(sides, -1).T, periods + 1, ratio=sides == 2)
    courses, histograms = [], []
    for arm in arms:
        bucket = np.arange(arm.shape[2]) * min(BUCKETS, arm.shape[2]) // arm.shape[2]
        buckets = Buckets.of(arm.reshape(sides * periods, -1), bucket.astype(np.uint64))
        courses.append(Course.of(Group(buckets).whole(), design))
        means = np.split(buckets.totals(np.arange(sides * periods)).T / buckets.count, sides)
        histograms.append(
            Histogram.of_sums(means, buckets.count, buckets.strata, 1) if of_sums else Histogram.of(arm, 0 * bucket, 1)
        )
    std_error = courses[0].noise_beside(courses[1])
    found = {
        "step": find_steps(*courses, is_daily),
        "outliers": find_outliers(*histograms, np.ones(1), std_error, of_sums),
    }
    return [name for name, each in found.items() if each]


def in_readings(readings, arm=1, is_daily=False):
    found = {"ramp": find_ramp(readings, arm), "stale": find_freeze(readings, arm)}
    if not any(found.values()):
        found["step"] = find_steps(Course.between(readings, 0), Course.between(readings, arm), is_daily)
    return {name: each for name, each in found.items() if each}


def in_every_layout(arms, is_daily=False):
    found = {"units": in_units(arms, is_daily=is_daily), "buckets": in_units(arms, True, is_daily)}
    if len(arms[0]) == 1:
        totals = [arm[0].cumsum(axis=0) for arm in arms]
        figures = [[np.full(len(own), own.shape[1]), own.mean(axis=1), own.var(axis=1)] for own in totals]
        found["snapshots"] = list(in_readings(Readings("", "y", [], *np.swapaxes(figures, 0, 1)), is_daily=is_daily))
    return found


def arms_of(experiment, most=8, sides=1):
    periods = slice(1 - experiment.first_period, 1 - experiment.first_period + most)
    return [arm[:, periods, :sides].T.astype(float) for arm in (experiment.control, experiment.treated)]


def counts(rng, lifts, season=1, units=10_000):
    """Four events a period on average, among users who differ. `lifts` are each arm's."""
    return [rng.poisson(rng.gamma(4, 1, units) * ((1 + own) * season)[:, None])[None].astype(float) for own in lifts]


def sharp(name, rng):
    """Real effects that a careless check would take for a fault."""
    lift, periods = rng.choice([-1, 1]) * 0.03 * 10 ** rng.random(), np.arange(rng.integers(4, 13))
    if name.startswith("a weekday lift"):
        days = rng.integers(7) + np.arange(rng.choice([7, 10, 14, 21]))
        return in_every_layout(counts(rng, [0 * days, lift * (days % 7 < 5)]), is_daily=True)
    if name == "a launch's first period":
        return in_every_layout(counts(rng, [0 * periods, lift * np.where(periods, 1, rng.choice([0, 3]))]))
    season = np.where(periods == rng.choice(periods), rng.choice([0.15, 0.6, 1.5, 3]), 1)
    adds_the_same = lift > 0 and rng.random() < 0.5
    return in_every_layout(counts(rng, [0 * periods, lift / season**adds_the_same], season))


def of_upload(dataset, outcome):
    result = dataset.forecast("constant", dataset.manifest.last + 1, 20, outcome=outcome)
    return [each for each in result.warnings if each.code in CODES]


def billed(mechanism, rng):
    usual = subscriptions.Business.random(rng)
    export = subscriptions.export({"control": usual, "treatment": mechanism(usual, rng)}, 5000, 12, rng)
    payments, exposures, spec = files(export, {"metric": "revenue", "interval": "month"})
    return {"units": [each.code for each in of_upload(Dataset(payments, exposures, **spec), "revenue")]}


def sound(first):
    """Each experiment's family, its name, and its doubts by layout."""
    for seed in range(first, first + 400):
        world = curves.draw_world(seed, curves.SHAPES, most_units=60_000)
        arms = arms_of(world.experiment, world.observed, 1 + (world.metric == "ratio"))
        yield "Random curves", f"{world.shape} {world.metric} {seed}", in_every_layout(arms, world.trend == "weekly")
    for seed in range(first, first + 150):
        yield "Events that happen once", seed, in_every_layout(arms_of(events.random_experiment(seed), 12))
    for seed, name in enumerate([*users.MECHANISMS] * 8, first):
        yield "Simulated users", f"{name} {seed}", in_every_layout(arms_of(users.random_experiment(name, seed)))
    for seed, name in enumerate([each for each in SCENARIOS if not each.startswith("users_")] * 3, first):
        yield "Named scenarios", f"{name} {seed}", in_every_layout(arms_of(simulate(name, 5000, seed)))
    for seed, name in enumerate([*people.PANELS] * 50, first):
        yield "A/A on real people", f"{name} {seed}", in_every_layout(arms_of(people.planted(name, "nothing", seed)))
    plants = [(name, plant) for name in people.PANELS for plant in people.PLANTS[1:]]
    for seed, (name, plant) in enumerate(plants * 5, first):
        arms = arms_of(people.planted(name, plant, seed))
        yield "Effects planted on real people", f"{name} {plant} {seed}", in_every_layout(arms)
    for seed, name in enumerate(["a weekday lift", "a launch's first period", "an odd week"] * 50, first):
        yield "Sharp but real", f"{name} {seed}", sharp(name, np.random.default_rng(seed))
    for seed in range(first, first + 50):
        arms = counts(np.random.default_rng(seed), [np.zeros(56), np.full(56, 0.05)], units=2000)
        yield "A steady lift over 56 days", seed, in_every_layout(arms, is_daily=True)
    for seed, (name, mechanism) in enumerate(subscriptions.MECHANISMS.items(), first):
        yield "Renewals with billing", f"{name} {seed}", billed(mechanism, np.random.default_rng(seed))
    for each in readings_in(company.history(np.random.default_rng(first), 100, lasting=0.3).to_pandas()):
        yield "A simulated company", each.experiment, {"snapshots": list(in_readings(each, is_daily=True))}


def broken(first):
    """Faults in either arm, of 10,000 units over 8 periods."""
    for seed in range(first, first + 40):
        rng, periods = np.random.default_rng(seed), np.arange(8)
        since = periods - rng.integers(2, 7)
        steps = {f"A step of {size:.0%}": size * (since >= 0) for size in (0.05, 0.1, 0.3)}
        steps |= {"20%, from the middle of a period": 0.2 * (since + 0.5).clip(0, 1), "Silence": -1.0 * (since >= 0)}
        for name, lifts in steps.items():
            yield name, seed, in_every_layout(counts(rng, [0 * lifts, lifts])[:: (-1) ** seed])
        for bots, rate in ((20, 100), (60, 100), (100, 30)):
            arms = counts(rng, [0 * periods] * 2)
            arms[seed % 2][..., rng.choice(10_000, bots, replace=False)] = rng.poisson(rate, (8, bots))
            yield f"{bots} bots at {rate / 4:g} times the mean", seed, in_every_layout(arms)


def readings_in(file):
    history = Dataset(file, layout="snapshots")
    return read_readings(RoundTripExecutor(lambda _: history.store), history.panel)


def report(title, experiments, lists):
    found, layouts = defaultdict(lambda: defaultdict(list)), ["units", "buckets", "snapshots"]
    for family, name, by_layout in experiments:
        for layout, doubts in by_layout.items():
            for own in (family, "All") if lists else (family,):
                found[own][layout].append(bool(doubts))
        if lists and any(by_layout.values()):
            print(f"{family}, {name}: {by_layout}", flush=True)
    rows = [
        [family, *(f"{sum(own[each])} of {len(own[each])}" if own[each] else "" for each in layouts)]
        for family, own in sorted(found.items(), key=lambda each: each[0] == "All")
    ]
    table(title, ["Experiments", *layouts], rows)


def report_real():
    outcomes = json.loads(real("trials/outcomes.json").read_text())
    trials, doubted = {f"trials/{name}": own for name, own in outcomes.items()} | LONG_TRIALS, set()
    for name, own in trials.items():
        dataset = Dataset(pd.read_csv(real(f"{name}.csv")))
        for notice in (notice for outcome in own for notice in of_upload(dataset, outcome)):
            doubted.add(name)
            print(f"{name}: {notice.message}")
    print(f"{len(doubted)} of {len(trials)} trials\n")
    asos, doubted = readings_in(real("asos.csv").read_bytes()), set()
    for each in asos:
        for arm in range(1, len(each.arms)):
            if found := in_readings(each, arm, is_daily=True):
                doubted.add(each.experiment)
                print(each.experiment, each.metric, each.arms[arm], found)
    print(f"{len(doubted)} of {len({each.experiment for each in asos})} ASOS experiments")


if __name__ == "__main__":
    threadpool_limits(1)
    first_seed = 0 if "tuning" in sys.argv else 50_000
    parts = {"sound", "broken", "real"} & set(sys.argv) or {"sound", "broken", "real"}
    if "sound" in parts:
        report("Sound experiments that are doubted", sound(first_seed), lists=True)
    if "broken" in parts:
        report("Simulated faults that are found", broken(first_seed), lists=False)
    if "real" in parts:
        report_real()
