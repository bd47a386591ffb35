"""Fits the model in `beliefs.py` to past experiments, by adaptive importance sampling."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import PARAMETERS, Belief, glitch
from app.stats.forecaster.gaussian import innovations, log_densities, stratified_choice
from app.stats.forecaster.learning.series import PastLifts
from app.stats.forecaster.readings import thinned


@dataclass(frozen=True)
class Learner:
    """Draws of the parameters, with every series' likelihood under each, so that leaving some out costs little."""

    experiments: Array  # By series.
    z: Array  # (draws, parameters)
    log_correction: Array  # The density before any experiment, over that from which the draws came.
    log_likelihood: Array  # (draws, series, sizes)

    @classmethod
    def of(cls, series: Sequence[PastLifts], seed: int, report: Callable[[float], None]) -> "Learner":
        from scipy.stats import multivariate_normal  # It is slow to import, and few jobs need it.

        rng, batch = np.random.default_rng(seed), SeriesBatch.of(series)
        before = multivariate_normal(np.zeros(PARAMETERS))
        proposals, z, likelihoods = [before], np.zeros((0, PARAMETERS)), []
        for number in range(c.SAMPLER_ROUNDS):
            report(number / c.SAMPLER_ROUNDS)
            z = np.r_[z, proposals[-1].rvs(c.SAMPLER_DRAWS, rng)]
            likelihoods += [batch.log_likelihood(Belief.at(each)) for each in z[-c.SAMPLER_DRAWS :]]
            correction = before.logpdf(z) - logsumexp([each.logpdf(z) for each in proposals], axis=0)
            learner = cls(np.array([each.experiment for each in series]), z, correction, np.array(likelihoods))
            weights = _flattened(learner._fit(np.ones(len(series), bool))[0])
            scatter = np.cov(z.T, aweights=weights) * c.SAMPLER_WIDENING + 1e-4 * np.eye(PARAMETERS)
            proposals.append(multivariate_normal(weights @ z, scatter))
        return learner

    def beliefs(self, without: Sequence[str] = ()) -> tuple[Belief, ...]:
        log_weights, size_weights = self._fit(~np.isin(self.experiments, without))
        chosen = stratified_choice(softmax(log_weights), c.BELIEFS)
        return tuple(Belief.at(self.z[draw], size_weights[draw]) for draw in chosen)

    def _fit(self, used: Array) -> tuple[Array, Array]:
        """Each draw's log weight, and its sizes' weights by EM. An experiment's n series count as √n."""
        counts = Counter(self.experiments.tolist())
        series_weights = np.array([counts[name] ** -0.5 for name in self.experiments[used]])
        top = self.log_likelihood[:, used].max(axis=2)
        likelihood = np.exp(self.log_likelihood[:, used] - top[..., None])
        weights = np.ones((len(self.z), len(c.PRIOR_SIZES)))
        for _ in range(c.SIZE_STEPS):
            mixed = (likelihood @ weights[..., None])[..., 0]
            weights = weights * ((series_weights / mixed)[:, None] @ likelihood)[:, 0] + c.SIZE_SMOOTHING
            weights /= weights.sum(axis=1, keepdims=True)
        by_series = np.log((likelihood @ weights[..., None])[..., 0]) + top
        return self.log_correction + by_series @ series_weights, weights


def _flattened(log_weights: Array) -> Array:
    """Enough draws must share the weight, or the next proposal would be one point."""
    while 1 / (softmax(log_weights) ** 2).sum() < c.FEWEST_EFFECTIVE_DRAWS:
        log_weights = 0.8 * log_weights
    return np.asarray(softmax(log_weights))


@dataclass(frozen=True)
class SeriesBatch:
    """A few periods of each series. A short series is padded with rows that see nothing and say nothing."""

    views: Array  # (series, rows, periods): from the lift's path to each row
    periods: Array  # (series, rows)
    lifts: Array
    stated_noise: Array  # (series, rows, rows)
    drift: Array  # (series, rows, rows): the covariance that a drift of 1 brings
    are_readings: Array

    @classmethod
    def of(cls, series: Sequence[PastLifts]) -> "SeriesBatch":
        shape, horizon = (len(series), c.MOST_READINGS), max(each.periods[-1] for each in series)
        views, periods, lifts = np.zeros((*shape, horizon)), np.ones(shape), np.zeros(shape)
        noise, t = np.zeros((*shape, c.MOST_READINGS)), np.arange(1, horizon + 1)
        for index, own in enumerate(each.only(thinned(each.periods, c.LEARNING_SPAN)) for each in series):
            rows, at = slice(len(own)), own.periods[:, None]
            views[index, rows] = (t <= at) / at if own.readings else t == at
            periods[index, rows], lifts[index, rows], noise[index, rows, rows] = own.periods, own.lifts, own.covariance
        rows_used = views.any(axis=2, keepdims=True)
        drift = np.log(np.minimum(periods[..., None], periods[:, None])) * (rows_used & rows_used.mT)
        noise *= 1 + c.ROUNDING * np.eye(c.MOST_READINGS)
        return cls(views, periods, lifts, noise, drift, np.array([bool(each.readings) for each in series]))

    def log_likelihood(self, belief: Belief) -> Array:
        """(series, sizes)"""
        horizon, periods = self.views.shape[2], self.periods[:, None]
        apart = np.minimum(periods, periods.mT) / np.maximum(periods, periods.mT)
        are_readings = self.are_readings[:, None, None]
        noise = self.stated_noise * np.where(are_readings, belief.inflation**2 * apart**belief.forgetting, 1)
        shape, launch = (self.views @ each[:, None] for each in (belief.shape(horizon), glitch(horizon)))
        course, drift = shape * shape.mT, belief.drift**2 * self.drift
        signals = np.array([course + drift, course + c.WILD_DRIFT**2 * drift, launch * launch.mT])
        noises = np.array([noise, noise * np.where(are_readings, c.WILD_NOISE**2, 1), noise])
        padding = ~self.views.any(axis=2, keepdims=True) * np.eye(c.MOST_READINGS)
        covariance = np.multiply.outer(np.square(c.PRIOR_SIZES), signals) + noises + padding
        by_regime = log_densities(*innovations(covariance, self.lifts)).sum(axis=-1)
        return np.asarray(logsumexp(by_regime, axis=1, b=np.array(list(c.REGIME_WEIGHTS.values()))[:, None]).T)
