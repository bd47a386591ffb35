"""How often a billing cycle that is not stated is suspected: in subscriptions, and in data that have none."""

from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from app.simulate import SCENARIOS, simulate, subscriptions, users
from app.simulate.curves import draw_world
from app.stats.checks.cycles import cycle_of
from app.stats.data.buckets import Buckets
from benchmarks.common import table
from tests.support import people
from tests.support.data import REAL

RUNS, BUCKETS = 60, 256


def fires(arms, week=7):
    """`arms` are (units, periods). By default the periods' length is not known."""
    summed = [Buckets.of(each.T.astype(float), np.arange(len(each)) % BUCKETS) for each in arms]
    return cycle_of(summed, np.arange(arms[0].shape[1]), week) is not None


def in_experiment(experiment, week=7):
    return fires([each[:, 1 - experiment.first_period :, 0] for each in (experiment.control, experiment.treated)], week)


def subscribers(rng, weeks, units=5000):
    business, arms = subscriptions.Business.random(rng), np.zeros((2, units, weeks))
    for panel in arms:
        unit, days, amounts, _ = business.payments(rng, units, np.zeros(units))
        seen = (days >= 0) & (days < 7 * weeks)
        np.add.at(panel, (unit[seen], (days[seen] // 7).astype(int)), amounts[seen])
    return fires(arms)


def weekly_habit(rng):
    """Each user is up to ten times as busy on one day of the week."""
    days, shape = rng.integers(14, 57), (2, 3000, 1)
    own_day = np.arange(days) % 7 == rng.integers(7, size=shape)
    return fires(rng.poisson(rng.gamma(2, 0.1 * 10 ** rng.random(), shape) * (1 + rng.uniform(1, 9) * own_day)))


def real_people():
    for name, metrics in people.PANELS.items() if (REAL / "people").exists() else ():
        values, before = people.panel(name)
        for metric, weeks in product(range(len(metrics)), (6, 8, 12, 18, 26)):
            yield fires([values[half::2, before : before + weeks, metric] for half in (0, 1)], None)


def main():
    threadpool_limits(1)
    rng, mechanisms = np.random.default_rng(0), list(users.MECHANISMS)
    others = [name for name in SCENARIOS if not name.startswith("users_")]
    found = {
        **{f"Subscriptions, {weeks} weeks": [subscribers(rng, weeks) for _ in range(RUNS)] for weeks in (6, 8, 12)},
        "Simulated users": [
            in_experiment(users.random_experiment(mechanisms[seed % len(mechanisms)], seed, 12, units=3000))
            for seed in range(RUNS)
        ],
        "Simulated curves": [in_experiment(draw_world(seed, most_units=20_000).experiment) for seed in range(5 * RUNS)],
        "The other scenarios": [in_experiment(simulate(name, 3000, seed)) for name in others for seed in range(3)],
        "Daily, with a weekly habit": [weekly_habit(rng) for _ in range(RUNS)],
        "Real people": list(real_people()),
    }
    table("Suspected", ["Data", "Runs", "Suspected"], [[name, len(own), sum(own)] for name, own in found.items()])


if __name__ == "__main__":
    main()
