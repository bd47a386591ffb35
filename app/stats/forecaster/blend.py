"""Mixes the candidates' hypotheses into one posterior, each weighted by how well it explains the observed effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Candidate, DriverDraws, Hypotheses, draw_chosen, own_curves
from app.stats.forecaster.gaussian import stratified_choice
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.posterior import Posterior


@dataclass(frozen=True)
class Miss:
    """The error in predicting the last observed period from earlier ones."""

    size: float = 0
    std_errors: float = 0
    periods_ahead: int = 1


@dataclass(frozen=True)
class Blend:
    observations: Observations
    posterior: Posterior
    by_candidate: dict[str, tuple[float, Posterior]]  # Each one's weight, and its own posterior.
    control_mean: Array
    miss: Miss | None  # None if there is only one observed row.
    fixed_law_weight: float
    hypotheses: Sequence[Hypotheses]

    def drivers(self) -> list[DriverDraws]:
        return [driver for each in self.hypotheses if each.drivers for driver in each.drivers(np.random.default_rng(0))]


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def blend(observations: Observations, candidates: Sequence[Candidate], seed: int, pairs: int = c.PAIRS) -> Blend | None:
    """None if no period has an effect, or the outcome is always zero."""
    if not (observations.series.known.any() and 0 < observations.scale < np.inf):
        return None
    hypotheses = hypotheses_of(observations, candidates)
    weights = softmax(np.concatenate([each.log_weights for each in hypotheses]))
    names = np.concatenate([each.names for each in hypotheses])
    assume_fixed_law = np.concatenate([np.full(len(each.names), each.assumes_fixed_law) for each in hypotheses])
    chosen, pair_weights = _allocate(names, weights, min(pairs, c.MOST_CELLS // observations.horizon))

    rng, control = np.random.default_rng(seed), observations.control
    levels, mean, start = control.draw_levels(len(chosen), rng), control.mean.copy(), 0
    effects = np.empty((2, len(chosen), observations.horizon))
    for each, (centres, deviations, own_control) in draw_chosen(hypotheses, chosen, rng):
        rows, start = slice(start, start + len(centres)), start + len(centres)
        effects[:, rows] = centres + deviations, centres - deviations
        if own_control is None:
            effects[:, rows] *= each.coupling(levels[rows]) / each.coupling(control.level)
        else:
            levels[rows] = np.abs(own_control)
            mean += pair_weights[rows] @ (own_control - control.mean)
    if observations.is_share:
        effects = effects.clip(-levels, 1 - levels)
    effects, levels = np.concatenate(effects), np.r_[levels, levels]

    everything = Posterior(effects, levels, np.tile(pair_weights, 2) / 2, np.tile(names[chosen], 2))
    members = {name: everything.candidates == name for name in dict.fromkeys(names.tolist())}
    return Blend(
        observations,
        everything.only(everything.weights > 0),
        {name: (float(everything.weights @ own), everything.only(own)) for name, own in members.items()},
        mean,
        _miss([each for each in hypotheses if each.posteriors]),
        float(weights @ assume_fixed_law),
        hypotheses,
    )


def hypotheses_of(observations: Observations, candidates: Sequence[Candidate]) -> list[Hypotheses]:
    hypotheses: list[Hypotheses] = []
    for candidate in candidates:
        own = list(candidate(observations, hypotheses))
        if any(each.stands_alone for each in own):
            return own
        if share := sum(each.takes_over for each in own):
            ceding = {id(each) for each in own_curves(hypotheses)}
            hypotheses = [
                replace(each, log_weights=each.log_weights + np.log1p(-share)) if id(each) in ceding else each
                for each in hypotheses
            ]
        hypotheses += own
    return hypotheses


def _allocate(names: Array, weights: Array, pairs: int) -> tuple[Array, Array]:
    """The hypothesis and the weight of each pair of draws. A candidate gets pairs by its weight, but never too few."""
    chosen, pair_weights = [], []
    for name in np.unique(names):
        own = np.flatnonzero(names == name)
        count = max(c.FEWEST_PAIRS, round(pairs * weights[own].sum()))
        chosen.append(own[stratified_choice(weights[own], count)])
        pair_weights.append(np.full(count, weights[own].sum() / count))
    order = np.argsort(np.concatenate(chosen), kind="stable")
    return np.concatenate(chosen)[order], np.concatenate(pair_weights)[order]


def _miss(conditioned: list[Hypotheses]) -> Miss | None:
    posteriors = [each.posteriors for each in conditioned if each.posteriors]
    if not posteriors or len(view := posteriors[0].seen.view) < 2:
        return None
    weights = softmax(np.concatenate([each.running_log_weights[:, -2] for each in conditioned]))
    errors = np.concatenate([each.standardised_innovations[:, -1] for each in posteriors])
    stds = np.concatenate([each.root[:, -1, -1] for each in posteriors])
    score = ndtri(np.clip(weights @ ndtr(errors), 1e-15, 1 - 1e-15))
    return Miss(abs(float(weights @ (errors * stds))), abs(float(score)), int(view[-1].argmax() - view[-2].argmax()))
