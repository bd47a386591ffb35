"""The lift takes a shape of its own: lift(t) = size × shape(t) + a walk for whatever the shapes lack."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import expit

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Curves, Hypotheses
from app.stats.forecaster.control import Coupling
from app.stats.forecaster.gaussian import NormalPrior, NormalPriors, random_walk
from app.stats.forecaster.observations import Observations


def candidate(observations: Observations, rivals: Sequence[Hypotheses] = ()) -> Iterator[Curves]:
    if observations.readings:  # A few overlapping readings cannot tell these shapes apart.
        return
    priors = _lift_priors(observations.observed, observations.horizon)
    for coupling, chance in observations.control.couplings.items():
        found = priors.times(typical_effect(observations, coupling)).given(observations.measurements)
        yield Curves.of(observations, found, chance, coupling)


def typical_effect(observations: Observations, coupling: Coupling) -> Array:
    """The effect, by period, of a lift as large as the observed ones."""
    factor = coupling(observations.control.level)
    seen = factor[: observations.observed][observations.series.known]
    return np.asarray(factor * observations.scale / np.sqrt((seen**2).mean()))


def walk_and_wobble(observed: int, horizon: int) -> list[Array]:
    """The walk is in log time, as a lift changes less the older it is."""
    return [random_walk(np.log1p(np.arange(horizon) / observed / c.WALK_OFFSET)), np.eye(horizon)]


@lru_cache(maxsize=2)
def _lift_priors(observed: int, horizon: int) -> NormalPriors:
    shapes, priors = list(_shapes(observed, horizon)), []
    for family, curves in shapes:
        weight = c.SHAPE_ODDS[family] / sum(name == family for name, _ in shapes)
        squares = np.sum(np.square(curves), axis=0)
        norm = np.sqrt(max(squares[:observed].mean(), c.LATE_SIZE**2 * squares[: c.LATE_REACH * observed].max())) or 1
        for (size, size_odds), (walk, walk_odds) in product(c.SIZES.items(), c.WALKS.items()):
            sized = [size * curve / norm for curve in curves]
            priors.append(NormalPrior(family, weight * size_odds * walk_odds, sized, [size * walk, size * c.WOBBLE]))
    return NormalPriors.of(priors, walk_and_wobble(observed, horizon))


def _shapes(observed: int, horizon: int) -> Iterator[tuple[str, list[Array]]]:
    """Each curve in a list has a size of its own."""
    t = np.arange(1.0, horizon + 1) / observed
    straight = c.DRIFT_DAMPING * np.tanh((t - t[0]) / c.DRIFT_DAMPING)
    yield "no_effect", [0 * t]
    yield "steady", [1 + 0 * t]
    for slope in c.DRIFTS:
        yield "drifting", [1 + slope * straight, c.DRIFT_STD * straight]
    yield "building", [straight + t[0], c.RAMP_START_STD + 0 * t]
    for (family, moves), pace in product(c.TRANSITIONS.items(), c.PACES):
        for start, end, start_std, end_std in moves:
            # A lift that builds has had period 1 to do so, and one that fades starts there.
            left = np.exp(-(t if end > start else t - t[0]) / pace)
            yield family, [start * left + end * (1 - left), start_std * left + end_std * (1 - left)]
    for peak in c.PEAKS:
        begun = -np.expm1(-t / peak)
        yield "peaking", [t / peak * np.exp(1 - t / peak) + c.AFTER_PEAK * begun, c.AFTER_PEAK_STD * begun]
    # Two periods cannot tell a late start from any other rise.
    for middle, width in product(c.LATE_MIDDLES, c.LATE_WIDTHS) if observed > 2 else ():
        yield "late", [expit((t - middle) / width)]
