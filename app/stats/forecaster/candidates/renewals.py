"""Billed revenue is buyers × price × survival over renewals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.forecaster.billing_constants import DRAWS
from app.stats.forecaster.candidates.base import Draws, Hypotheses
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.renewals.revenue import draw_revenue


@dataclass(frozen=True, kw_only=True)
class _Renewals(Hypotheses):
    observations: Observations

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        observations, series = self.observations, self.observations.series
        assert observations.billing
        count = min(len(chosen), DRAWS)
        control, treated = draw_revenue(observations.billing, observations.horizon, count, rng).total
        effects, seen = treated - control, slice(observations.observed)
        for draws, centre in ((control, series.control), (effects, series.effects)):
            draws[:, seen] += np.nan_to_num(centre - draws[:, seen].mean(axis=0))
        rows = np.arange(len(chosen)) % count
        return Draws(effects[rows], 0 * effects[rows], control[rows])


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterator[Hypotheses]:
    if observations.billing:
        names = np.array(["renewals"])
        yield _Renewals(names=names, log_weights=np.zeros(1), replaces_rivals=True, observations=observations)
