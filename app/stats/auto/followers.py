"""Hypotheses in which the outcome's effect follows a surrogate's: effect = gain × filter(the surrogate's) + a rest.

The surrogate's own effect is forecast by its curves. The filter is a delay or a smoothing of its lift, or else the one
that the units show: the regression of a unit's outcome on its earlier periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from app.stats.arrays import Array
from app.stats.auto.control import Coupling
from app.stats.auto.courses import Courses, Trend, in_effects
from app.stats.auto.evidence import Evidence
from app.stats.auto.gaussian import Prior, Priors
from app.stats.auto.shapes import WOBBLE, walk_kernel
from app.stats.data.effects import EffectSeries
from app.stats.data.paths import Paths, Resampled

CLEAR = 3.5  # standard errors: a surrogate whose effect is less clear carries no news
MOST_SURROGATES = 3
UNIT_ODDS, LIFT_ODDS = 1.0, 1.5  # against the curves
UNIT_GAINS = {(1.0, 0.12): 1, (1.0, 0.4): 0.4}  # mean and standard deviation, with their odds
LIFT_GAINS = {(0.9, 0.25): 1, (0.6, 0.6): 0.2}
DIRECT = {0: 1, 0.6: 0.1}  # a steady part of the lift that passes by the surrogate
WALKS = {0.03: 1, 0.15: 0.25}
DELAYS, PACES = (0.2, 0.35, 0.5), (0.3, 0.6, 1.2)  # in T_E


@dataclass(frozen=True)
class Leader:
    """A series that the outcome may follow."""

    name: str
    paths: Resampled
    trend: Trend


def clear_surrogates(evidence: Evidence, horizon: int) -> list[Leader]:
    clarity = {name: _clarity(paths) for name, paths in evidence.surrogates.items()}
    names = sorted((name for name in clarity if clarity[name] > CLEAR), key=lambda name: -clarity[name])
    return [_leader(name, evidence.surrogates[name], horizon) for name in names[:MOST_SURROGATES]]


def follow(evidence: Evidence, outcome: Trend, leaders: list[Leader]) -> Iterator[Courses]:
    observed, horizon = len(outcome.series.effects), len(outcome.control.mean)
    own = outcome.control.proportional
    if leaders and (index := _index(evidence, horizon)):
        leader, response = index
        coupling = own or Coupling(1, np.ones(horizon), np.zeros(horizon))
        yield from _following(evidence.outcome, outcome, coupling, leader, [response], UNIT_GAINS, UNIT_ODDS)
    for leader in leaders:
        if own and (theirs := leader.trend.control.proportional):
            sign = outcome.control.sign * leader.trend.control.sign
            filters = [sign * own.factor[:, None] * each / theirs.factor for each in _lift_filters(observed, horizon)]
            yield from _following(evidence.outcome, outcome, own, leader, filters, LIFT_GAINS, LIFT_ODDS / len(leaders))


def _clarity(paths: Resampled) -> float:
    noise = paths.deviations.effects.std(axis=0)
    return float(np.max(np.abs(paths.whole.effects) / noise.clip(1e-9 * noise.max() + 1e-300)))


def _leader(name: str, paths: Resampled, horizon: int) -> Leader:
    return Leader(name, paths, Trend.of(EffectSeries.of(paths), horizon))


def _convolution(by_lag: Array, horizon: int) -> Array:
    return np.asarray(np.tril(toeplitz(np.pad(by_lag, (0, horizon))[:horizon])))


def _lift_filters(observed: int, horizon: int) -> Iterator[Array]:
    for delay in sorted({0, *(max(1, round(share * observed)) for share in DELAYS)}):
        yield np.eye(horizon, k=-delay)
    for pace in PACES:
        memory = np.exp(-1 / (pace * observed))
        yield _convolution(np.r_[0, (1 - memory) * memory ** np.arange(horizon)], horizon)


def _index(evidence: Evidence, horizon: int) -> tuple[Leader, Array] | None:
    """The surrogates, weighted by their lasting slopes, and the outcome's response to that sum."""
    if (transfer := evidence.transfer) is None:
        return None
    surrogates, slopes = list(evidence.surrogates.values()), transfer.surrogates.sum(axis=0)

    def weighted(parts: list[Paths]) -> Paths:
        return Paths(*np.tensordot(slopes, [(each.control, each.treated) for each in parts], 1))

    paths = Resampled(weighted([each.whole for each in surrogates]), weighted([each.deviations for each in surrogates]))
    by_lag = transfer.surrogates @ np.array([each.whole.effects for each in surrogates]) @ paths.whole.effects
    if not _clarity(paths) > CLEAR:
        return None
    drive = _convolution(np.r_[0, by_lag / by_lag.sum()], horizon)
    response = solve_triangular(_convolution(np.r_[1, -transfer.own], horizon), drive, lower=True)
    return _leader("the surrogates", paths, horizon), response


def _following(
    paths: Resampled,
    outcome: Trend,
    coupling: Coupling,
    leader: Leader,
    filters: list[Array],
    gains: dict[tuple[float, float], float],
    odds: float,
) -> Iterator[Courses]:
    series, (mean, covariance) = outcome.series, leader.trend.moments()
    observed, horizon, size = len(series.effects), len(mean), in_effects(series, coupling)
    kernels = np.array([walk_kernel(observed, horizon), np.eye(horizon)]) * np.outer(size, size)
    for response in filters:
        expected, seen = response @ mean, response[:observed, :observed]
        variance = ((response @ covariance) * response).sum(axis=1).clip(0)
        total_variance = response.sum(axis=0) @ covariance @ response.sum(axis=0)
        for (gain, gain_std), gain_odds in gains.items():
            priors = [
                Prior(
                    f"follows {leader.name}",
                    direct_odds * walk_odds,
                    [gain_std * expected, direct * size],
                    [walk, WOBBLE],
                )
                for direct, direct_odds in DIRECT.items()
                for walk, walk_odds in WALKS.items()
            ]
            noise = np.cov((paths.deviations.effects - gain * leader.paths.deviations.effects @ seen.T).T)
            found = Priors.of(priors, kernels).given(series.effects - gain * seen @ leader.paths.whole.effects, noise)
            # The surrogate's noise explains some of the outcome's, under any hypothesis. That earns this one nothing.
            unearned = min(_log_volume(noise, series) - _log_volume(series.covariance, series), 0)
            log_odds = np.log(odds / len(filters) * gain_odds / sum(gains.values()) / coupling.weight) + unearned
            squared = gain**2 + gain_std**2
            yield Courses(found, coupling, log_odds, gain * expected, squared * variance, squared * total_variance)


def _log_volume(noise: Array, series: EffectSeries) -> float:
    known = noise[np.ix_(series.known, series.known)]
    return float(np.linalg.slogdet(known + (WOBBLE * series.scale) ** 2 * np.eye(len(known)))[1] / 2)
