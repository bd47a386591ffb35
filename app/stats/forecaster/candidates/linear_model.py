"""The paper's linear model holds, and its forecast is the effect.

Its chance against the curves is P × V_c ÷ (V_c + V), for its variance V and theirs V_c. The odds of P are
LINEAR_ODDS × B^EVIDENCE_SHARE ÷ (1 + d² ÷ (V_c + V)). Here d is its distance from their forecast, and B is the Bayes
factor of its predictions, one period ahead, of the latest effects on the outcome and on the leading surrogates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, logsumexp

from app.stats.arrays import Array
from app.stats.data.paths import Resampled
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Draws, Hypotheses, pilot_draws, total_log_weight
from app.stats.forecaster.candidates.surrogates import Followers
from app.stats.forecaster.observations import LinearFit, Observations, UnitEvidence


@dataclass(frozen=True, kw_only=True)
class _Recursion(Hypotheses):
    mean: Array
    replicates: Array  # Their deviations from the mean.
    model_errors: Array

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        noise = rng.standard_normal((len(chosen), len(self.replicates))) @ self.replicates
        deviations = noise / np.sqrt(len(self.replicates) - 1) + rng.choice(self.model_errors, len(chosen))
        return Draws(np.broadcast_to(self.mean, deviations.shape), deviations)


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterator[Hypotheses]:
    if not (units := observations.units) or not units.linear_fits:
        return
    later = slice(observations.observed, None)
    centres, deviations = pilot_draws(rivals)
    theirs = (centres.var(axis=0) + (deviations**2).mean(axis=0))[later].sum()
    model_errors = deviations * (np.arange(observations.horizon) >= observations.observed)
    for name, fit in units.linear_fits.items():
        mean, noise = fit.later.whole.effects, fit.later.deviations.effects
        both = theirs + (noise.var(axis=0, ddof=1) + (c.ROUNDING * observations.scale) ** 2).sum()
        distance = ((mean - centres.mean(axis=0)[later]) ** 2).sum()
        chance = expit(_log_odds(fit, units, rivals) - np.log1p(distance / both)) * theirs / both
        # Shared shocks spoil each arm's prediction but not the effect's. The law is then only near the truth.
        is_exact = bool(fit.errors) and _held_in_each_arm(fit.errors[0], observations.scale)
        yield _Recursion(
            names=np.array([name]),
            log_weights=np.array([total_log_weight(rivals) + logit(min(np.nan_to_num(chance), 1 - c.TINY))]),
            assumes_fixed_law=True,
            mean=np.r_[np.nan_to_num(units.outcome.whole.effects), mean],
            replicates=np.c_[np.nan_to_num(units.outcome.deviations.effects[: len(noise)]), noise],
            model_errors=0 * model_errors if is_exact else model_errors,
        )


def _log_odds(fit: LinearFit, units: UnitEvidence, rivals: Sequence[Hypotheses]) -> float:
    if not fit.errors:
        return float(np.log(c.UNTESTED_LINEAR_ODDS))
    leaders = {each.leader.name: each.leader for each in rivals if isinstance(each, Followers)}
    evidence = _log_bayes_factor(fit.errors[0], rivals) + sum(
        _log_bayes_factor(errors, leaders[name].curves)
        for name, errors in zip(units.surrogates, fit.errors[1:], strict=True)
        if name in leaders
    )
    return float(np.log(c.LINEAR_ODDS / len(units.linear_fits)) + c.EVIDENCE_SHARE * evidence)


def _held_in_each_arm(errors: Resampled, scale: float) -> bool:
    arms = (errors.whole.control, errors.deviations.control), (errors.whole.treated, errors.deviations.treated)
    return all((np.abs(error) <= c.HELD_WITHIN * noise.std(axis=0) + c.ROUNDING * scale).all() for error, noise in arms)


def _log_bayes_factor(errors: Resampled, curves: Sequence[Hypotheses]) -> float:
    conditioned = [each for each in curves if each.posteriors]
    running = logsumexp(np.concatenate([each.running_log_weights for each in conditioned]), axis=0)
    error, variance = errors.whole.effects, errors.deviations.effects.var(axis=0)
    known = np.isfinite(error + variance)
    if not (periods := min(known.sum(), len(running) - 1)):
        return 0
    assert conditioned[0].posteriors
    variance = variance + (c.ROUNDING * np.abs(conditioned[0].posteriors.seen.values).max()) ** 2 + 1e-300
    own = -(error**2 / variance + np.log(variance))[known][-periods:].sum() / 2
    return float(own - (running[-1] - running[-1 - periods]))
