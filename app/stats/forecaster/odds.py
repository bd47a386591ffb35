"""The odds of every hypothesis, which `benchmarks/fit_odds.py` fits on simulated and real experiments.

A hypothesis has traits, such as its shape and its size, and its log odds are the sum of theirs.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from app.stats.arrays import Array

FILE = Path(__file__).with_name("fitted_odds.json")
LOG_ODDS: dict[str, float] = json.loads(FILE.read_text())


def traits_in(group: str, *labels: str) -> dict[str, float]:
    """Each label counts twice: once for all groups, and once for this one. A small group then borrows from the rest."""
    return {name: 1 for label in labels for name in (label, f"{group}: {label}")}


def log_odds(traits: Mapping[str, Array | float]) -> Array:
    return np.asarray(sum(LOG_ODDS.get(name, 0) * value for name, value in traits.items()))
