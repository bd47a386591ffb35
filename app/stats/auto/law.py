"""The hypothesis that the paper's linear model holds, and how much weight it has earned."""

import numpy as np
from scipy.special import expit

from app.stats.auto.courses import Courses, log_density_of_latest
from app.stats.auto.evidence import Evidence, Recursion
from app.stats.auto.followers import Leader
from app.stats.auto.hypotheses import Hypotheses
from app.stats.data.paths import Resampled

ODDS, UNTESTED_ODDS = 0.2, 2.0
TEMPER = 0.8  # metrics and periods share their noise, so their evidence is not all new
MISS = 3.0  # standard errors
ROUNDING = 1e-6  # of the effects' size


def law(
    name: str, evidence: Evidence, curves: Hypotheses, courses: list[Courses], leaders: list[Leader], scale: float
) -> Hypotheses:
    """Its weight against the curves' is P(law) · V_c ÷ (V_c + V), for its variance V and theirs V_c.

    The odds of the law are ODDS · Bᵀᴱᴹᴾᴱᴿ ÷ (1 + d² ÷ (V_c + V)). B is the Bayes factor, against the curves, of its
    predictions of the latest effects on the outcome and the clear surrogates, and d its distance from their forecast.
    """
    recursion = evidence.recursions[name]
    mean, noise = recursion.later.whole.effects, recursion.later.deviations.effects
    variance = noise.var(axis=0, ddof=1) + (ROUNDING * scale) ** 2
    seen = evidence.outcome.deviations.effects[: len(noise)]  # the same replicates
    total_variance = (np.nansum(seen, axis=1) + noise.sum(axis=1)).var(ddof=1)

    mixture = curves.mixture()
    theirs, distance = (mixture.std**2).sum(), ((mean - mixture.mean) ** 2).sum()
    log_odds = _log_odds(recursion, evidence, courses, leaders) - np.log1p(distance / (theirs + variance.sum()))
    weight = expit(log_odds) * theirs / (theirs + variance.sum())
    # Shocks that the arms share spoil each arm's prediction but not the effect's: then the law is only near the truth.
    if not (recursion.errors and _held_in_each_arm(recursion.errors[0], scale)):
        variance = variance + curves.weights @ curves.variance
        total_variance += curves.weights @ curves.total_variance
    return Hypotheses.single(
        name, weight if np.isfinite(weight + total_variance) else 0, mean, variance, total_variance
    )


def _log_odds(recursion: Recursion, evidence: Evidence, courses: list[Courses], leaders: list[Leader]) -> float:
    if not recursion.errors:
        return float(np.log(UNTESTED_ODDS))
    of_outcome, *of_surrogates = recursion.errors
    errors = dict(zip(evidence.surrogates, of_surrogates, strict=True))
    rivals = [(of_outcome, courses), *((errors[each.name], each.trend.courses) for each in leaders)]
    return float(np.log(ODDS / len(evidence.recursions)) + TEMPER * sum(_log_bayes_factor(*each) for each in rivals))


def _held_in_each_arm(errors: Resampled, scale: float) -> bool:
    arms = (errors.whole.control, errors.deviations.control), (errors.whole.treated, errors.deviations.treated)
    return all((np.abs(error) <= MISS * noise.std(axis=0) + ROUNDING * scale).all() for error, noise in arms)


def _log_bayes_factor(errors: Resampled, courses: list[Courses]) -> float:
    """Of the law against the curves, each predicting the latest effects one period ahead."""
    error, variance = errors.whole.effects, errors.deviations.effects.var(axis=0)
    known = np.isfinite(error + variance)
    periods = min(known.sum(), courses[0].log_joint.shape[1] - 1)
    if not periods:
        return 0
    variance = variance + (ROUNDING * np.abs(courses[0].mean).max()) ** 2 + 1e-300
    own = -(error**2 / variance + np.log(variance))[known][-periods:].sum() / 2
    return float(own - log_density_of_latest(courses, periods))
