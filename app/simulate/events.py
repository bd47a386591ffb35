"""Simulated events that happen once to a unit, such as leaving or a first purchase."""

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

FORMS = ("until", "since", "at")


def random_experiment(seed: int) -> Experiment:
    """Some units never have the event, and the rest differ in their pace. A treatment changes either, or neither."""
    rng = np.random.default_rng(seed)
    observed, form, units = int(rng.choice([4, 6, 8, 12])), FORMS[seed % len(FORMS)], int(500 * 60 ** rng.random())
    t = np.arange(1, int(observed * rng.uniform(2, 4)) + 1)
    ever, frailty = rng.choice([1, rng.uniform(0.1, 0.8)]), 0.7 * 30 ** rng.random()
    hazards = 0.15 * 25 ** rng.random() / observed * (t / observed) ** rng.choice([0, rng.uniform(-0.5, 0.2)])
    faster, more = 0.04 * 12 ** rng.random(2) * rng.choice([-1, 0, 1], 2) * [1, 0.5]
    faster = faster * np.exp(-(t - 1) / observed * rng.choice([0, 0, 1]))
    reached = np.array(
        [
            min(share, 1) * (1 - (1 + own.cumsum() / frailty) ** -frailty)
            for share, own in ((ever, hazards), (ever * np.exp(more * (ever < 1)), hazards * np.exp(faster)))
        ]
    )
    control, treated = (_recorded(_draw(rng, units, each[:observed]), form)[..., None] for each in reached)
    means = _recorded(reached, form)
    return Experiment(("y",), control, treated, means[1] - means[0], true_means={"y": means})


def _draw(rng: Generator, units: int, reached: Array) -> Array:
    return np.asarray(rng.random((units, 1)) < reached, float)


def _recorded(reached: Array, form: str) -> Array:
    return 1 - reached if form == "until" else reached if form == "since" else np.diff(reached, prepend=0)
