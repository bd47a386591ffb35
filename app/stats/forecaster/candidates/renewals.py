"""Billed revenue is buyers × price × survival over renewals."""

from collections.abc import Iterable, Sequence

from app.stats.forecaster.candidates.base import Hypotheses
from app.stats.forecaster.observations import Observations


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterable[Hypotheses]:
    return ()
