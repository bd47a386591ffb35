"""The joint distribution of the effects and of the control's mean. Every figure of `auto` is read from it."""

from dataclasses import dataclass, replace

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.effects import EffectSeries
from app.stats.forecaster.gaussian import square_root
from app.stats.inference.distribution import Distribution


@dataclass(frozen=True)
class Posterior:
    """Weighted draws of periods 1 to T. Draw i and draw i + n ÷ 2 are mirror images."""

    effects: Array  # (draws, periods)
    control: Array  # (draws, periods): the size of the control's mean, which cancels in a draw's lift
    weights: Array
    candidates: Array  # The name of the candidate that each draw comes from.

    def effect(self, periods: int | slice = slice(None)) -> Distribution:
        return Distribution.of_draws(self.effects[:, periods], self.weights)

    def lift(self, periods: int | slice = slice(None)) -> Distribution:
        return Distribution.of_draws(divide(self.effects[:, periods], self.control[:, periods]), self.weights)

    def summed(self, weights: Array) -> "Posterior":
        """One sum over the periods for each row of weights. A period with no figure counts for nothing."""
        control = np.where(np.isnan(self.effects), 0, self.control)
        return replace(self, effects=np.nan_to_num(self.effects) @ weights.T, control=control @ weights.T)

    def only(self, draws: Array) -> "Posterior":
        """Some of the draws. Those that all have no weight count alike."""
        weights = self.weights[draws] if self.weights[draws].any() else np.ones(draws.sum())
        return Posterior(self.effects[draws], self.control[draws], weights / weights.sum(), self.candidates[draws])

    def as_seen(self, series: EffectSeries, rng: np.random.Generator) -> "Posterior":
        """With the observed periods centred on what was seen, and no surer than their own noise.

        A result reports those periods with no model, so a total must count them that way too.
        """
        known, effects = np.flatnonzero(series.known), self.effects.copy()
        strays = effects[:, known] - self.weights @ effects[:, known]
        lacking = series.covariance[np.ix_(known, known)] - (strays.T * self.weights) @ strays
        extra = rng.standard_normal((len(effects) // 2, len(known))) @ square_root(lacking)
        effects[:, : len(series.effects)] = series.effects
        effects[:, known] += strays + np.r_[extra, -extra]
        return replace(self, effects=effects)
