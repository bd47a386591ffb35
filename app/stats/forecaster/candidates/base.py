"""What a candidate gives the blend: weighted hypotheses about the effect in periods 1 to T, to draw from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.control import Coupling, additive
from app.stats.forecaster.gaussian import PathPosteriors, stratified_choice
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.odds import log_odds
from app.stats.forecaster.turns import Turns


class DriverDraws(NamedTuple):
    name: str
    metric: str | None
    per: str | None
    seen: Array  # (2, observed periods): each lift and its standard error
    lifts: Array  # (draws, periods 1 to T), all of the same weight


class Draws(NamedTuple):
    """Two mirrored paths of the effect in each row: centres ± deviations. Every array is (rows, periods)."""

    centres: Array
    deviations: Array
    # The control's mean beside each row, from a candidate that forecasts it too. The effects then stand as they are.
    control: Array | None = None

    @classmethod
    def of_pairs(cls, up: Array, down: Array, control: Array | None = None) -> "Draws":
        return cls((up + down) / 2, (up - down) / 2, control)


@dataclass(frozen=True, kw_only=True)
class Hypotheses(ABC):
    names: Array  # The result's name for each one's candidate.
    log_weights: Array  # Each one's odds beforehand, times the density that it gave to the observed effects.
    coupling: Coupling = additive  # How its effects move with the control's mean.
    posteriors: PathPosteriors | None = None  # The conditioning that gave the weights, if one did.
    stands_alone: bool = False  # No other candidate can describe such data.
    assumes_fixed_law: bool = False
    # It knows more than the curves of the outcome alone can, and so takes over this share of their weight.
    takes_over: float = 0
    drivers: Callable[[np.random.Generator], list[DriverDraws]] | None = None

    @abstractmethod
    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        """A row for each of the chosen hypotheses."""

    @property
    def running_log_weights(self) -> Array:
        """(hypotheses, rows): the log weights as they stood after each observed row."""
        assert self.posteriors
        log_joint = self.posteriors.log_joint
        return np.asarray(log_joint - log_joint[:, -1:] + self.log_weights[:, None])


# A candidate is given the hypotheses of those before it in the list, so that it can weigh itself against them.
Candidate = Callable[[Observations, Sequence[Hypotheses]], Iterable[Hypotheses]]


@dataclass(frozen=True, kw_only=True)
class Curves(Hypotheses):
    """Normal posteriors of the effect. After T_E each may also turn, as nothing in the data rules that out."""

    observations: Observations
    posteriors: PathPosteriors
    # A part of the effect that was taken out before conditioning: its mean, and a way to draw deviations from that.
    known_part: tuple[Array, Callable[[int, np.random.Generator], Array]] | None = None
    may_turn: bool = True
    traits: Mapping[str, float] = field(default_factory=dict)  # Those that all of them share.

    @classmethod
    def of(cls, observations: Observations, posteriors: PathPosteriors, odds: float, coupling: Coupling) -> "Curves":
        return cls(
            names=posteriors.names,
            log_weights=posteriors.log_joint[:, -1] + np.log(odds),
            coupling=coupling,
            observations=observations,
            posteriors=posteriors,
        )

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        centres, deviations = self.posteriors.draw(chosen, rng)
        if self.known_part:
            mean, draw_deviations = self.known_part
            centres, deviations = centres + mean, deviations + draw_deviations(len(chosen), rng)
        if self.may_turn:
            factor = self.coupling(self.observations.control.level)
            deviations += factor * self.turns.draw((centres**2 + deviations**2) / factor**2, rng)
        return Draws(centres, deviations)

    def with_traits(self, traits: Mapping[str, float]) -> "Curves":
        return replace(self, traits=traits, log_weights=self.log_weights + log_odds(traits))

    @property
    def turns(self) -> Turns:
        observations = self.observations
        factor = self.coupling(observations.control.level)[: observations.observed]
        noise = np.diag(observations.series.covariance) + (c.TINY * observations.scale) ** 2
        return Turns("outcome", np.where(observations.series.known, factor**2 / noise, 0))


def own_curves(hypotheses: Sequence[Hypotheses]) -> list[Hypotheses]:
    """Those that rest on the outcome's own effects alone."""
    return [each for each in hypotheses if type(each) is Curves]


def total_log_weight(hypotheses: Sequence[Hypotheses]) -> float:
    return float(logsumexp(np.concatenate([each.log_weights for each in hypotheses])))


def draw_chosen(
    hypotheses: Sequence[Hypotheses], chosen: Array, rng: np.random.Generator
) -> list[tuple[Hypotheses, Draws]]:
    """`chosen` are sorted positions among all the hypotheses."""
    starts = np.cumsum([0, *(len(each.names) for each in hypotheses)])
    parts = zip(hypotheses, starts, np.split(chosen, np.searchsorted(chosen, starts[1:-1])), strict=False)
    return [(each, each.draw(own - start, rng)) for each, start, own in parts if len(own)]


def pilot_draws(hypotheses: Sequence[Hypotheses]) -> tuple[Array, Array]:
    """A few centres and deviations, all of the same weight."""
    chosen = stratified_choice(softmax(np.concatenate([each.log_weights for each in hypotheses])), c.PILOT_PAIRS)
    draws = [own for _, own in draw_chosen(hypotheses, chosen, np.random.default_rng(0))]
    return np.concatenate([each.centres for each in draws]), np.concatenate([each.deviations for each in draws])
