"""A small Markov chain that meets the assumptions of nearly every model."""

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment

PERIODS, HISTORY, BURN_IN = 10, 12, 40
# The chance that each of two yes-or-no metrics is on is linear in last period's two, plus a push if treated.
BASE = np.array([0.1, 0.1])
CARRY = np.array([[0.4, 0.1], [0.3, 0.6]])
PUSH = np.array([0.04, 0.08])


def markov(units: int, rng: Generator) -> Experiment:
    """Two yes-or-no metrics in a Markov chain, with 12 periods of untreated history."""
    push = np.array([0 * PUSH, PUSH])[:, None]
    state, kept = np.zeros((2, units, 2)), []
    for period in range(1 - HISTORY - BURN_IN, PERIODS + 1):
        state = (rng.random(state.shape) < BASE + state @ CARRY + push * (period > 0)).astype(float)
        if period > -HISTORY:
            kept.append(state)
    control, treated = np.stack(kept, axis=2)
    truth = np.cumsum([(PUSH @ np.linalg.matrix_power(CARRY, lag))[0] for lag in range(PERIODS)])
    return Experiment(("y", "s"), control, treated, truth, first_period=1 - HISTORY)
