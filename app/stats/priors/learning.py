"""Fits the model to past experiments by adaptive importance sampling, and scores it on experiments left out."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from app.stats.arrays import Array
from app.stats.priors.beliefs import PARAMETERS, SIZES, TEMPERS, Belief, predict, stated_covariance, vague_beliefs
from app.stats.priors.lifts import FORECAST_SPAN, LEARNING_SPAN, MOST_POINTS, Lifts

ROUNDS, DRAWS, BELIEFS, MOST_FOLDS = 4, 120, 16, 40
SMOOTHING = 0.25  # pseudo-experiments of each size
MISS_PENALTY = 40


@dataclass(frozen=True)
class Learner:
    """Draws of the parameters, with every series' likelihood under each, so that leaving some out costs little."""

    experiments: Array  # by series
    z: Array  # (draws, parameters)
    log_correction: Array  # the density before any experiment, over that from which the draws came
    log_likelihood: Array  # (draws, series, sizes)

    @classmethod
    def of(cls, series: Sequence[Lifts], seed: int, report: Callable[[float], None]) -> "Learner":
        from scipy.stats import multivariate_normal  # slow to import, and few jobs need it

        rng, batch = np.random.default_rng(seed), _Batch.of(series)
        before = multivariate_normal(np.zeros(PARAMETERS))
        proposals, z, likelihoods = [before], np.zeros((0, PARAMETERS)), []
        for number in range(ROUNDS):
            report(number / ROUNDS)
            z = np.r_[z, proposals[-1].rvs(DRAWS, rng)]
            likelihoods += [batch.log_likelihood(each) for each in z[-DRAWS:]]
            correction = before.logpdf(z) - logsumexp([each.logpdf(z) for each in proposals], axis=0)
            learner = cls(np.array([each.experiment for each in series]), z, correction, np.array(likelihoods))
            log_weights, _ = learner._fit(np.ones(len(series), bool))
            weights = _with_enough_draws(log_weights)
            scatter = np.cov(z.T, aweights=weights) * 1.3 + 1e-4 * np.eye(PARAMETERS)
            proposals.append(multivariate_normal(weights @ z, scatter))
        return learner

    def beliefs(self, without: Sequence[str] = ()) -> list[Belief]:
        log_weights, size_weights = self._fit(~np.isin(self.experiments, without))
        chosen = np.searchsorted(softmax(log_weights).cumsum(), (np.arange(BELIEFS) + 0.5) / BELIEFS)
        return [Belief.at(self.z[draw], size_weights[draw]) for draw in chosen]

    def _fit(self, used: Array) -> tuple[Array, Array]:
        """Each draw's log weight, and its sizes' weights by EM. An experiment's n series count as √n."""
        counts = Counter(self.experiments.tolist())
        say = np.array([counts[name] ** -0.5 for name in self.experiments[used]])
        top = self.log_likelihood[:, used].max(axis=2)
        likelihood = np.exp(self.log_likelihood[:, used] - top[..., None])
        weights = np.full((len(self.z), len(SIZES)), 1 / len(SIZES))
        for _ in range(20):
            mixed = (likelihood @ weights[..., None])[..., 0]
            weights = weights * ((say / mixed)[:, None] @ likelihood)[:, 0] + SMOOTHING
            weights /= weights.sum(axis=1, keepdims=True)
        return self.log_correction + (np.log((likelihood @ weights[..., None])[..., 0]) + top) @ say, weights


def _with_enough_draws(log_weights: Array) -> Array:
    """Flattened until a dozen draws share the weight, so that the next proposal is not one point."""
    while 1 / (softmax(log_weights) ** 2).sum() < 12:
        log_weights = 0.8 * log_weights
    return np.asarray(softmax(log_weights))


@dataclass(frozen=True)
class _Batch:
    """Series along the last axis. A short one is padded with readings so noisy that they say nothing."""

    periods: Array
    lift: Array
    stated: Array
    are_readings: Array

    @classmethod
    def of(cls, series: Sequence[Lifts]) -> "_Batch":
        periods, lift = np.ones((MOST_POINTS, len(series))), np.zeros((MOST_POINTS, len(series)))
        stated = np.repeat(1e6 * np.eye(MOST_POINTS)[..., None], len(series), axis=2)
        for index, own in enumerate(each.thinned(LEARNING_SPAN) for each in series):
            count = len(own)
            periods[:count, index], lift[:count, index] = own.periods, own.lift
            stated[:count, :count, index] = stated_covariance(own)
        return cls(periods, lift, stated, np.array([each.units is not None for each in series]))

    def log_likelihood(self, z: Array) -> Array:
        """(series, sizes). Each reading is conditioned on in turn, for all the series at once."""
        covariance = Belief.at(z, SIZES).covariances(self.periods, self.stated, self.are_readings)
        residual, total = self.lift[..., None, None] + 0 * covariance[0], np.zeros(covariance.shape[2:])
        for row, is_padding in enumerate(np.einsum("iis->is", self.stated) == 1e6):
            variance, rest = covariance[row, row], slice(row + 1, None)
            total -= ~is_padding[:, None, None] * (residual[row] ** 2 / variance + np.log(variance)) / 2
            gain = covariance[rest, row] / variance
            residual[rest] -= gain * residual[row]
            covariance[rest, rest] -= gain[:, None] * covariance[row, rest]
        return np.asarray(logsumexp(total, axis=1, b=np.array(list(TEMPERS.values()))[:, None]))


@dataclass(frozen=True)
class Score:
    """Of forecasts of the last lift. An early winner is one whose early reading was significantly above zero."""

    method: str
    forecasts: int
    error: float
    interval_score: float
    coverage: float
    early_winners: int
    coverage_of_early_winners: float


def score_left_out(
    learner: Learner, series: Sequence[Lifts], cut_offs: Sequence[int], report: Callable[[float], None]
) -> list[Score]:
    """Whole experiments are left out, as one experiment's arms and metrics move together."""
    names, vague, critical = sorted({each.experiment for each in series}), vague_beliefs(), ndtri(0.975)
    folds, rows = [names[start::MOST_FOLDS] for start in range(min(MOST_FOLDS, len(names)))], []
    for number, fold in enumerate(folds):
        report(number / len(folds))
        learnt = learner.beliefs(without=fold)
        for lifts, early in ((each, each.until(cut)) for each in series if each.experiment in fold for cut in cut_offs):
            if len(early) and lifts.periods[-1] >= 1.25 * early.periods[-1]:
                reading, margin = early.lift[-1], critical * early.std[-1]
                forecasts = [_forecast(beliefs, early, lifts) for beliefs in (learnt, vague)]
                forecasts.append((reading, reading - margin, reading + margin))
                rows.append((np.array(forecasts) - lifts.lift[-1], reading > margin))
    if not rows:
        return []
    (error, lower, upper), winners = np.array([row for row, _ in rows]).T, np.array([won for _, won in rows])
    miss = np.maximum(lower, -upper).clip(0)
    return [
        Score(
            method,
            len(rows),
            np.abs(error[index]).mean(),
            (upper - lower + MISS_PENALTY * miss)[index].mean(),
            (miss[index] == 0).mean(),
            int(winners.sum()),
            (miss[index, winners] == 0).mean() if winners.any() else np.nan,
        )
        for index, method in enumerate(("prior", "no_prior", "early_reading"))
    ]


def _forecast(beliefs: Sequence[Belief], early: Lifts, lifts: Lifts) -> tuple[float, float, float]:
    if lifts.units is None:
        known = lifts.only(np.r_[np.searchsorted(lifts.periods, early.thinned(FORECAST_SPAN).periods), len(lifts) - 1])
        known.lift[-1] = np.nan
    else:
        known = early.projected(lifts.periods[-1:])
    mixture = predict(beliefs, known)
    lower, upper = mixture.interval(0.95)
    return mixture.mean[0], lower[0], upper[0]
