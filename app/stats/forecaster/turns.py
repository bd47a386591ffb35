"""What may happen to a lift after T_E that nothing so far has shown."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import softmax

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.gaussian import stratified_choice
from app.stats.forecaster.odds import log_odds, traits_in


@dataclass(frozen=True)
class Turns:
    """A turn is a random walk in log time."""

    group: str  # Whose fitted odds apply.
    precisions: Array  # Of the lift in each observed period.

    @property
    def traits(self) -> list[dict[str, float]]:
        steps = product(c.TURNS, c.HIDDEN_TURNS)
        return [traits_in(self.group, f"turn {shown}", f"hidden turn {hidden}") for shown, hidden in steps]

    def variances(self, squared_lifts: Array) -> Array:
        """(paths, choices): of a step of 1 in log time."""
        seen = squared_lifts[:, : len(self.precisions)]
        so_far = np.maximum(seen @ self.precisions / self.precisions.sum(), seen[:, -1])
        shown, hidden = np.square(list(product(c.TURNS, c.HIDDEN_TURNS))).T
        # A cohort's first period can be far more precise than the rest, and says little of what they could hide.
        return np.asarray(np.outer(so_far, shown) + hidden / np.median(self.precisions[self.precisions > 0]))

    def draw(self, squared_lifts: Array, rng: np.random.Generator) -> Array:
        count, horizon = squared_lifts.shape
        choices = rng.permutation(stratified_choice(softmax([log_odds(each) for each in self.traits]), count))
        steps = np.sqrt(self.variances(squared_lifts)[np.arange(count), choices])
        return np.asarray(steps[:, None] * later_walks(len(self.precisions), horizon, count, rng))


def later_walks(observed: int, horizon: int, count: int, rng: np.random.Generator) -> Array:
    """Random walks in log time, from T_E on."""
    steps = np.sqrt(np.diff(np.log(np.arange(observed, horizon + 1))))
    return np.hstack([np.zeros((count, observed)), (steps * rng.standard_normal((count, len(steps)))).cumsum(axis=1)])
