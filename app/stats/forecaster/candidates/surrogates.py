"""The outcome's effect follows a surrogate's: effect = (a gain near 1) × filter(the surrogate's effect) + a rest.

The surrogate's own effect is forecast by its shapes. The filter is a delay or a smoothing of its lift, or else the one
that the units show: the regression of a unit's outcome on its earlier periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from app.stats.arrays import Array
from app.stats.data.paths import Paths, Resampled
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates import own_course
from app.stats.forecaster.candidates.base import Curves, Hypotheses, pilot_draws
from app.stats.forecaster.control import Coupling, additive, proportional
from app.stats.forecaster.gaussian import Measurements, NormalPrior, NormalPriors
from app.stats.forecaster.observations import Observations, UnitEvidence
from app.stats.forecaster.shapes import walk_and_wobble, weekday_priors


@dataclass(frozen=True)
class Leader:
    """A series that the outcome may follow."""

    name: str
    paths: Resampled
    observations: Observations

    @cached_property
    def curves(self) -> list[Curves]:
        return list(own_course.candidate(self.observations))

    @cached_property
    def forecast(self) -> tuple[Array, Array]:
        """The mean of its effect, and some deviations from that. The outcome's own turns cover the leader's."""
        steady = [replace(each, may_turn=False) for each in self.curves]
        centres, deviations = pilot_draws(steady)
        strays = centres - centres.mean(axis=0)
        return centres.mean(axis=0), np.r_[strays + deviations, strays - deviations]


@dataclass(frozen=True, kw_only=True)
class Followers(Curves):
    leader: Leader


def candidate(observations: Observations, rivals: Sequence[Hypotheses] = ()) -> Iterator[Curves]:
    if not (units := observations.units):
        return
    # A driver moves with the outcome because it is part of it, which is no sign that it leads.
    drivers = units.chain.metrics if units.chain else []
    clarity = {name: _clarity(paths) for name, paths in units.surrogates.items() if name not in drivers}
    clear = sorted((name for name in clarity if clarity[name] > c.CLEAR_SURROGATE), key=lambda name: -clarity[name])
    control, names = observations.control, clear[: c.MOST_LEADERS]
    if names and (index := _index(observations, units)):
        leader, response = index
        coupling = proportional if control.keeps_sign else additive
        yield from _following(observations, coupling, leader, [response], "the index", 1)
    for name in names if control.keeps_sign else ():
        leader = Leader(name, units.surrogates[name], observations.of_series(units.surrogates[name]))
        if (theirs := leader.observations.control).keeps_sign:
            to_effects = control.sign * theirs.sign * control.level[:, None] / theirs.level
            filters = [to_effects * each for each in _lift_filters(observations.observed, observations.horizon)]
            yield from _following(observations, proportional, leader, filters, "a leader", 1 / len(names))


def _clarity(paths: Resampled) -> float:
    noise = paths.deviations.effects.std(axis=0)
    return float(np.max(np.abs(paths.whole.effects) / noise.clip(c.TINY * noise.max() + 1e-300)))


def _convolution(by_lag: Array, horizon: int) -> Array:
    return np.asarray(np.tril(toeplitz(np.pad(by_lag, (0, horizon))[:horizon])))


def _lift_filters(observed: int, horizon: int) -> Iterator[Array]:
    for delay in sorted({0, *(max(1, round(share * observed)) for share in c.DELAYS)}):
        yield np.eye(horizon, k=-delay)
    for pace in c.PACES:
        memory = np.exp(-1 / (pace * observed))
        yield _convolution(np.r_[0, (1 - memory) * memory ** np.arange(horizon)], horizon)


def _index(observations: Observations, units: UnitEvidence) -> tuple[Leader, Array] | None:
    """The surrogates, weighted by their lasting slopes, and the outcome's response to that sum."""
    if (transfer := units.transfer) is None:
        return None
    surrogates, slopes = list(units.surrogates.values()), transfer.surrogates.sum(axis=0)

    def weighted(parts: list[Paths]) -> Paths:
        return Paths(*np.tensordot(slopes, [(each.control, each.treated) for each in parts], 1))

    paths = Resampled(weighted([each.whole for each in surrogates]), weighted([each.deviations for each in surrogates]))
    by_lag = transfer.surrogates @ np.array([each.whole.effects for each in surrogates]) @ paths.whole.effects
    if not _clarity(paths) > c.CLEAR_SURROGATE:
        return None
    drive = _convolution(np.r_[0, by_lag / by_lag.sum()], observations.horizon)
    response = solve_triangular(_convolution(np.r_[1, -transfer.own], observations.horizon), drive, lower=True)
    return Leader("the surrogates", paths, observations.of_series(paths)), response


def _following(
    observations: Observations, coupling: Coupling, leader: Leader, filters: list[Array], group: str, odds: float
) -> Iterator[Curves]:
    assert observations.units
    outcome, observed, horizon = observations.units.outcome, observations.observed, observations.horizon
    size, (mean, strays) = own_course.typical_effect(observations, coupling), leader.forecast
    # A steady part of the lift may pass by the surrogate, and the rest may wander.
    rests = [
        NormalPrior(
            "",
            1,
            [np.full(horizon, direct)],
            [walk, c.WOBBLE],
            {f"{group}: direct {direct}": 1, f"{group}: walk {walk}": 1},
        )
        for direct, walk in product((0, c.SIZES[1]), c.WALKS)
    ]
    parts = (
        NormalPriors.of(rests, walk_and_wobble(observed, horizon)).times(size),
        *weekday_priors(observations.week, size),
    )
    for response in filters:
        expected, followed = response @ mean, response[:observed, :observed].T
        gains = [
            NormalPrior(f"follows {leader.name}", 1, [std * expected], (), {f"{group}: gain {std}": 1})
            for std in c.GAIN_STDS
        ]
        noise = np.cov((outcome.deviations.effects - leader.paths.deviations.effects @ followed).T)
        rest = Measurements.of_periods(outcome.whole.effects - leader.paths.whole.effects @ followed, noise, horizon)
        found = NormalPriors.of(gains).given(rest, *parts)
        # The surrogate's noise explains some of the outcome's, under any hypothesis. That earns this one nothing.
        unearned = min(_log_volume(rest, observations) - _log_volume(observations.measurements, observations), 0)
        yield Followers(
            names=found.names,
            log_weights=found.log_joint[:, -1] + unearned + np.log(odds / len(filters)),
            coupling=coupling,
            observations=observations,
            posteriors=found,
            known_part=(expected, partial(_carried_over, strays, response)),
            leader=leader,
        ).with_traits({f"follows {group}": 1})


def _carried_over(strays: Array, response: Array, count: int, rng: np.random.Generator) -> Array:
    """The part of the leader's uncertainty that reaches the outcome."""
    return np.asarray(rng.choice(strays, count) @ response.T)


def _log_volume(seen: Measurements, observations: Observations) -> float:
    return float(np.linalg.slogdet(seen.noise + (c.WOBBLE * observations.scale) ** 2 * np.eye(len(seen.noise)))[1] / 2)
