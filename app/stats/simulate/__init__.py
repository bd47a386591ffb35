"""Simulated experiments with known effects."""

import numpy as np

from app.stats.simulate import paper
from app.stats.simulate.experiment import Experiment

SCENARIOS = {"stabilised_1": paper.stabilised_1}


def simulate(scenario: str, units: int, seed: int) -> Experiment:
    return SCENARIOS[scenario](units, np.random.default_rng(seed))
