"""The priors for a lift's course: lift(t) = size × shape(t) + a walk for whatever the shapes lack."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import expit

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.control import straight, weekdays
from app.stats.forecaster.gaussian import NormalPrior, NormalPriors, random_walk
from app.stats.forecaster.odds import traits_in


@lru_cache(maxsize=8)
def lift_priors(group: str, observed: int, horizon: int) -> NormalPriors:
    """For observed lifts whose root mean square is 1. `group` says whose fitted odds apply."""
    priors = []
    for family, labels, curves in _shapes(observed, horizon):
        squares = np.sum(np.square(curves), axis=0)
        norm = np.sqrt(max(squares[:observed].mean(), c.LATE_SIZE**2 * squares[: 4 * observed].max())) or 1
        for size, walk in product(c.SIZES, c.WALKS):
            traits = traits_in(group, family, *labels, f"size {size}", f"walk {walk}") | {"log size": np.log(size)}
            sized = [size * curve / norm for curve in curves]
            priors.append(NormalPrior(family, 1, sized, [size * walk, size * c.WOBBLE], traits))
    return NormalPriors.of(priors, walk_and_wobble(observed, horizon))


def walk_and_wobble(observed: int, horizon: int) -> list[Array]:
    """The walk is in log time, as a lift changes less the older it is."""
    return [random_walk(np.log1p(2 * np.arange(horizon) / observed)), np.eye(horizon)]


def weekday_priors(week: int | None, factor: Array) -> list[NormalPriors]:
    """One more part of a lift, where it can differ by weekday."""
    options = [NormalPrior("", 1, (), [0]), NormalPrior("", c.WEEKDAY_ODDS, (), [1 / 2])]
    return [NormalPriors.of(options, [weekdays(week, factor.shape[-1])]).times(factor)] if week else []


def judged_by_size(priors: NormalPriors, group: str, scale: float) -> NormalPriors:
    """For priors that will be multiplied by `scale`: with a trait for how far each lies above the usual lift."""
    traits = dict(priors.traits)
    excess = (traits.pop("log size") + np.log(scale / c.USUAL_LIFT)).clip(0) * priors.curves.any(axis=(1, 2))
    return replace(priors, traits=traits | {f"{group}: oversize": excess**2})


def _shapes(observed: int, horizon: int) -> Iterator[tuple[str, list[str], list[Array]]]:
    """Each shape's family, its further traits, and its curves. Each curve has a size of its own."""
    t = np.arange(1.0, horizon + 1) / observed
    line = straight(t - t[0])
    yield "no_effect", [], [0 * t]
    yield "steady", [], [1 + 0 * t]
    for slope in c.DRIFTS:
        yield "drifting", [f"drift {slope}"], [1 + slope * line, c.SLACK / 2 * line]
    yield "building", ["in a line"], [line + t[0], c.SLACK + 0 * t]
    for pace in c.PACES:
        for family, moves in c.MOVES.items():
            for start, end in moves:
                # A lift that builds has had period 1 to do so, and one that fades starts there.
                left = np.exp(-(t if end > start else t - t[0]) / pace)
                slack = c.SLACK * max(abs(start * end), 1 / 3) * (left if end > start else 1 - left)
                yield (
                    family,
                    [f"from {start} to {end}", f"{family} pace {pace}"],
                    [start * left + end * (1 - left), slack],
                )
        begun = -np.expm1(-t / pace)
        yield "peaking", [f"peak {pace}"], [t / pace * np.exp(1 - t / pace) + c.SLACK * begun, c.SLACK * begun]
        if observed > 2:  # Two periods cannot tell a late start from any other rise.
            yield "late", [f"late {pace}"], [expit((t - (pace + 1 / 2) * 2 / 3) / c.PACES[0])]
