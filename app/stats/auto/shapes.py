"""The priors on a lift's course: a size times a shape, plus a walk for whatever the shapes lack.

Sizes are in units of the observed lifts' root mean square, and paces in units of T_E, so that nothing here depends on
the outcome's scale or on the length of a period.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from app.stats.arrays import Array
from app.stats.auto.gaussian import Prior, Priors

FAMILIES = {
    "no_effect": 1.0,
    "steady": 2.0,
    "drifting": 1.2,
    "fading": 1.0,
    "reversing": 0.6,
    "building": 1.6,
    "peaking": 0.7,
    "late": 1.2,
    "settling": 0.2,
}
PACES = (0.15, 0.3, 0.6, 1.2, 2.4)
SIZES = {0.15: 1, 0.5: 0.8, 1.3: 0.35}
WALKS = {0.02: 1, 0.12: 0.2, 0.4: 0.06}
WOBBLE = 0.02  # of one period alone
LATE_SIZE = 0.25  # a shape that has barely begun is sized as if it had come this far


def walk_kernel(observed: int, horizon: int) -> Array:
    """A random walk in log time, as a lift changes less the older it is."""
    time = np.log1p(2 * np.arange(horizon) / observed)
    return np.asarray(np.minimum.outer(time, time))


@lru_cache(maxsize=2)
def lift_priors(observed: int, horizon: int) -> Priors:
    shapes = list(_shapes(observed, horizon))
    priors = []
    for family, curves in shapes:
        weight = FAMILIES[family] / sum(name == family for name, _ in shapes)
        squares = np.sum(np.square(curves), axis=0)
        norm = np.sqrt(max(squares[:observed].mean(), LATE_SIZE**2 * squares[: 4 * observed].max())) or 1
        for size, size_odds in SIZES.items():
            sized = [size * curve / norm for curve in curves]
            priors += [
                Prior(family, weight * size_odds * odds, sized, [size * walk, size * WOBBLE])
                for walk, odds in WALKS.items()
            ]
    return Priors.of(priors, [walk_kernel(observed, horizon), np.eye(horizon)])


def _shapes(observed: int, horizon: int) -> Iterator[tuple[str, list[Array]]]:
    """Each curve in a list has a size of its own."""
    t = np.arange(1.0, horizon + 1) / observed
    since = t - t[0]
    straight = 8 * np.tanh(since / 8)
    yield "no_effect", [0 * t]
    yield "steady", [1 + 0 * t]
    for slope in (-0.28, -0.14, 0.15, 0.32):
        yield "drifting", [1 + slope * straight, 0.06 * straight]
    yield "building", [straight + t[0], 0.1 + 0 * t]
    for pace in PACES:
        left, begun = np.exp(-since / pace), -np.expm1(-t / pace)
        yield "fading", [left, 0.04 * (1 - left)]
        yield "fading", [0.45 + 0.55 * left, 0.15 * (1 - left)]
        yield "reversing", [1.5 * left - 0.5, 0.2 * (1 - left)]
        yield "building", [begun, 0.05 * left]
        yield "building", [0.4 + 0.6 * begun, 0.15 * left]
        yield "settling", [left, 1 - left]
    for peak in (0.3, 0.5, 0.8, 1.3):
        yield "peaking", [t / peak * np.exp(1 - t / peak) + 0.15 * -np.expm1(-t / peak), 0.2 * -np.expm1(-t / peak)]
    # Two periods cannot tell a late start from any other rise.
    for middle in (0.4, 0.65, 0.9, 1.3) if observed > 2 else ():
        for width in (0.15, 0.3):
            yield "late", [1 / (1 + np.exp((middle - t) / width))]
