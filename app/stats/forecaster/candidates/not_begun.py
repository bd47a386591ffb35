"""Hardly any unit has left a share yet, so the arms may still part either way: effect(t) = a walk in log time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Draws, Hypotheses, total_log_weight
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.turns import later_walks


@dataclass(frozen=True, kw_only=True)
class _Walk(Hypotheses):
    observations: Observations

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        walks = c.NOT_BEGUN_STEP * later_walks(self.observations.observed, self.observations.horizon, len(chosen), rng)
        return Draws(0 * walks, walks)


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterator[Hypotheses]:
    gone, variance = 1 - observations.series.control[-1], observations.series.control_covariance[-1, -1]
    # For a rare event, gone² ÷ variance is about the number of units that have left.
    if observations.is_share and gone < 0.5 and gone**2 <= c.FEW_LEAVERS * variance + c.TINY:
        log_weights = np.array([total_log_weight(rivals) + logit(c.NOT_BEGUN_WEIGHT)])
        yield _Walk(names=np.array(["not_begun"]), log_weights=log_weights, observations=observations)
