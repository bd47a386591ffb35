"""The paper's synthetic experiments.

It draws means and spreads at random and does not give the draws, so they are fixed here; for the two
stabilised scenarios, at the values that reproduce its constant baseline.
"""

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Array
from app.stats.simulate.experiment import Experiment

PERIODS = 10
DECAY = np.array([0.8, 0.6, 0.4, 0.2])
WEIGHTS = np.array([0.1, 0.1, 0.4, 0.4])


def _decaying(factors: Array) -> Array:
    """What is left of period 1's surrogates in each period: (periods, surrogates)."""
    left: Array = factors ** np.arange(PERIODS)[:, None]
    return left


def _surrogates(units: int, rng: Generator, mean: float, spread: float, left: Array) -> tuple[Array, Array]:
    """The control draws afresh in every period; the treated keep a share of their first draw."""
    control = rng.normal(mean, spread, (units, *left.shape))
    return control, rng.normal(mean, spread, (units, 1, left.shape[1])) * left


def _experiment(outcomes: list[Array], surrogates: tuple[Array, Array], truth: Array) -> Experiment:
    control, treated = (np.dstack(pair) for pair in zip(outcomes, surrogates, strict=True))
    return Experiment(("y", *(f"s{index}" for index in range(1, control.shape[2]))), control, treated, truth)


def stabilised_1(units: int, rng: Generator) -> Experiment:
    """The effect rises, then levels off."""
    mean, left = 2.63, _decaying(DECAY)
    arms = _surrogates(units, rng, mean, 2, left)
    return _experiment([-arm @ WEIGHTS for arm in arms], arms, mean * (1 - left) @ WEIGHTS)
