"""Billed revenue is buyers × price × survival over renewals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.forecaster.billing_constants import DRAWS, DRIVER_DRAWS
from app.stats.forecaster.candidates.base import Draws, DriverDraws, Hypotheses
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
        yield _Renewals(
            names=np.array(["renewals"]),
            log_weights=np.zeros(1),
            stands_alone=True,
            drivers=partial(_drivers, observations),
            observations=observations,
        )


def _drivers(observations: Observations, rng: np.random.Generator) -> list[DriverDraws]:
    """They multiply to the revenue with each bill spread over its cycle, as the waves would hide them."""
    assert observations.billing
    revenue, drivers = draw_revenue(observations.billing, observations.horizon, DRIVER_DRAWS, rng), []
    for name, metric, per, (control, treated) in (
        ("buyers", "buyers", None, revenue.buyers),
        ("staying", "renewals", "buyers", divide(revenue.subscribers, revenue.buyers)),
        ("price", "revenue", "subscribers", divide(revenue.run_rate, revenue.subscribers)),
    ):
        lifts = divide(treated, control) - 1
        seen = lifts[:, : observations.observed]
        drivers.append(DriverDraws(name, metric, per, np.array([seen.mean(axis=0), seen.std(axis=0)]), lifts))
    return drivers
