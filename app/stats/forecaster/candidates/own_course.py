"""The outcome's lift takes a shape of its own: effect(t) = coupling(the control's mean in t) × lift(t)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.stats.arrays import Array
from app.stats.forecaster.candidates.base import Curves, Hypotheses
from app.stats.forecaster.control import Coupling
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.shapes import lift_priors, weekday_priors


def candidate(observations: Observations, rivals: Sequence[Hypotheses] = ()) -> Iterator[Curves]:
    if observations.readings:  # A few overlapping readings cannot tell these shapes apart.
        return
    priors, couplings = (
        lift_priors("outcome", observations.observed, observations.horizon),
        observations.control.couplings,
    )
    priors = replace(priors, traits={name: own for name, own in priors.traits.items() if name != "log size"})
    for name, coupling in couplings.items():
        size = typical_effect(observations, coupling)
        found = priors.times(size).given(observations.measurements, *weekday_priors(observations.week, size))
        # The odds are against the first coupling.
        traits = {f"{name}{', of a share' * observations.is_share}": 1.0} if name != next(iter(couplings)) else {}
        yield Curves.of(observations, found, 1, coupling).with_traits(traits)


def typical_effect(observations: Observations, coupling: Coupling) -> Array:
    """The effect, by period, of a lift as large as the observed ones."""
    factor = coupling(observations.control.level)
    seen = factor[: observations.observed][observations.series.known]
    return np.asarray(factor * observations.scale / np.sqrt((seen**2).mean()))
