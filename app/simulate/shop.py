"""A shop's new page, whose novelty wears off and leaves a smaller gain."""

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

WEEKS, PRE_WEEKS = 12, 2
CLICKS, COMPLAINTS = 8.0, 0.3  # per user per week
FIRST_LIFT, LASTING_LIFT, FADING_WEEKS = 0.06, 0.04, 2.0
USER_SPREAD, SHOCK_SPREAD = 0.7, 0.04


def true_lifts() -> Array:
    """By metric and week."""
    clicks = LASTING_LIFT + (FIRST_LIFT - LASTING_LIFT) * np.exp(-np.arange(WEEKS) / FADING_WEEKS)
    return np.array([clicks, np.zeros(WEEKS)])


def shop(units: int, rng: Generator) -> Experiment:
    """A lift in clicks of 6% that fades to 4%, and no change in complaints."""
    usual = np.array([CLICKS, COMPLAINTS]) * rng.lognormal(0, SHOCK_SPREAD, (PRE_WEEKS + WEEKS, 2))
    lifts = np.r_[np.zeros((PRE_WEEKS, 2)), true_lifts().T]

    def arm(means: Array) -> Array:
        activity = rng.lognormal(-(USER_SPREAD**2) / 2, USER_SPREAD, (units, 1, 1))
        return np.asarray(rng.poisson(activity * means), np.int32)

    effects = (usual * lifts)[PRE_WEEKS:, 0]
    return Experiment(("clicks", "complaints"), arm(usual), arm(usual * (1 + lifts)), effects, 1 - PRE_WEEKS)
