"""Treatments planted on real people. The truth follows from doing the same, in expectation, to the whole panel."""

from functools import cache

import numpy as np
import pandas as pd

from app.simulate.experiment import Experiment
from tests.support.data import real

WEEKS = 26
WEEK = np.arange(1, WEEKS + 1)
# The outcome comes first, and the count that is thinned last.
PANELS = {"learners": ("clicks", "days"), "grocery": ("orders",), "cdnow": ("dollars", "cds", "orders")}
TUNING_PANELS, KEPT_OUT_PANELS = ["learners", "grocery"], ["cdnow"]
PLANTS = ["nothing", "leave", "thin", "thin less and less", "thin more and more", "worth", "worth and leave"]


@cache
def panel(name):
    """The values (people, weeks, metrics), and how many of the weeks come before week 1."""
    frame = pd.read_parquet(real(f"people/{name}.parquet")).query("period <= @WEEKS").sort_values(["unit", "period"])
    values = frame[list(PANELS[name])].to_numpy(np.float32)
    return values.reshape(frame.unit.nunique(), -1, values.shape[1]), 1 - int(frame.period.min())


def planted(name, plant, seed, weeks=8, units=None):
    """The data end after `weeks`, and the truth runs to week 26. Half the time the arms swap their roles."""
    rng, (values, before) = np.random.default_rng(seed), panel(name)
    units, size, pace = units or int(10_000 * 5 ** rng.random()), 0.03 * 6 ** rng.random(), rng.uniform(2, 10)
    leaving = ("leave" in plant) * 0.003 * 6 ** rng.random() * (1 if name == "learners" else 3)
    course = {"thin": 1, "thin less and less": np.exp((1 - WEEK) / pace), "thin more and more": -np.expm1(-WEEK / pace)}
    kept = np.r_[np.ones(before), np.ones(WEEKS) - size * course.get(plant, 0)]
    worth = np.ones(values.shape[1:], np.float32)
    worth[before:, 0] += size * ("worth" in plant)
    by_week, swapped = rng.random() < 0.3, rng.random() < 0.5

    active = (values[..., -1] > 0) * (np.arange(values.shape[1]) >= before)
    staying = (1 - leaving) ** (active.cumsum(axis=1) - active)
    usual, changed = (
        values.mean(axis=0, dtype=float),
        (values * staying[..., None]).mean(axis=0) * kept[:, None] * worth,
    )

    (control, people), span = rng.integers(len(values), size=(2, units)), slice(before + weeks)
    treated, counts = values[people, span], values[people, span, -1].astype(int)
    whole_weeks, events = rng.random(counts.shape) < kept[span], rng.binomial(counts, kept[span]) / counts.clip(1)
    share = (whole_weeks if by_week else events) * (rng.random((units, 1)) < staying[people, span])
    arms = [(values[control, span], usual), ((treated * share[..., None] * worth[span]).astype(np.float32), changed)]
    (control, usual), (treated, changed) = arms[::-1] if swapped else arms
    means = dict(zip(PANELS[name], np.array([usual, changed])[:, before:].transpose(2, 0, 1), strict=True))
    return Experiment(PANELS[name], control, treated, (changed - usual)[before:, 0], 1 - before, true_means=means)
