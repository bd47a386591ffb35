"""A Bayesian model of the effect's course: size × shape(t) + a random walk, averaged over shapes.

Effects come in units of their own root mean square, so nothing here depends on the outcome's scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.special import logsumexp, softmax

from app.stats.arrays import Array
from app.stats.mixture import Mixture

# The priors. docs/accuracy.md says how they were chosen.
SIZE = 1.5
WALKS = {0.01: 1, 0.05: 1, 0.25: 2 / 3}  # the walk's step, with its prior weight
WOBBLE = 0.03  # of one period alone
PROPORTIONAL_ODDS = 10  # that the effect follows the control's mean, where that keeps one sign
PLANNING_DRAWS = 100


@dataclass(frozen=True)
class Course:
    """One hypothesis: a normal prior on the effects in periods 1 to T."""

    family: str
    prior: float
    covariance: Array


def _shapes(observed: int, horizon: int) -> Iterator[tuple[str, float, list[Array]]]:
    """Each family's curves with their prior weights. Each curve in a list has a size of its own."""
    t = np.arange(1.0, horizon + 1)
    yield "no_effect", 0.5, [0 * t]
    yield "steady", 1, [1 + 0 * t]
    slowest = max(6.5, observed)
    paces = np.geomspace(1.5, slowest, round(np.log2(slowest)) + 1)
    for pace in paces:
        left, share = np.exp((1 - t) / pace), 1 / len(paces)
        for family, end in (("reversing", -1 / 2), ("fading", 0), ("fading", 1 / 3)):
            yield family, share * 2 / 3, [end + (1 - end) * left]
        yield "building", share, [1 - np.exp(-t / pace)]
        yield "peaking", 1.5 * share, [t / pace * np.exp(1 - t / pace), (1 - np.exp(-t / pace)) / 3]
        yield "settling", share / 2, [left, 1 - left]


def courses(control: Array, horizon: int) -> Iterator[Course]:
    """Every hypothesis, given the control's observed means."""
    observed = len(control)
    walk = np.minimum.outer(np.arange(horizon), np.arange(horizon))
    couplings = [(1, np.ones((1, 1)))]
    if (control > 0).all() or (control < 0).all():
        # A busy week raises the effect with the metric; weeks to come vary as the observed ones did.
        level = np.r_[control / control.mean(), np.ones(horizon - observed)]
        to_come = np.diag(level[:observed].var(ddof=1) * (np.arange(horizon) >= observed))
        couplings.append((PROPORTIONAL_ODDS, np.outer(level, level) + to_come))
    for family, prior, curves in _shapes(observed, horizon):
        shape = np.transpose(curves) @ np.array(curves)
        shape *= SIZE**2 / (np.diag(shape)[:observed].mean() or 1)
        for step, weight in WALKS.items():
            covariance = shape + step**2 * walk + WOBBLE**2 * np.eye(horizon)
            yield from (Course(family, prior * weight * odds, covariance * factor) for odds, factor in couplings)


@dataclass(frozen=True)
class Curves:
    periods: Mixture  # after T_E
    total: Mixture
    families: Array  # by component
    log_evidence: Array  # of the first 1, 2, … observed effects
    last_step: Mixture  # period T_E as it would be observed, from the earlier ones


def _solve(lower: Array, right: Array) -> Array:
    """On matrices this small, `solve_triangular` spends most of its time on checks."""
    return np.asarray(dtrtrs(lower, right, lower=True)[0])


def _whiten(course: Course, noise: Array, effects: Array) -> tuple[Array, Array, Array]:
    """The Cholesky factor, each period's surprise given the earlier ones, and the running log posterior."""
    root = np.linalg.cholesky(course.covariance[: len(noise), : len(noise)] + noise)
    surprise = _solve(root, effects.T).T
    return root, surprise, np.log(course.prior) - np.cumsum(surprise**2 / 2 + np.log(np.diag(root)), axis=-1)


def fit_curves(effects: Array, noise: Array, control: Array, horizon: int) -> Curves:
    """From the observed effects y and their sampling covariance N.

    Under a course with prior covariance K, the effects given y are normal with mean K·(K + N)⁻¹·y. Its weight is its
    prior times the density of y under Normal(0, K + N).
    """
    observed, rows = len(effects), []
    for course in courses(control, horizon):
        root, surprise, log_posterior = _whiten(course, noise, effects)
        prior = course.covariance
        learnt = _solve(root, prior[:observed])
        mean, variance = surprise @ learnt, np.diag(prior) - (learnt**2).sum(axis=0)
        # The cumulative effect takes the observed periods as they were seen, not as smoothed.
        unsmoothed = effects.sum() - mean[:observed].sum()
        total_variance = max(prior.sum() - (learnt.sum(axis=1) ** 2).sum() + unsmoothed**2, noise.sum())
        periods = mean[observed:], np.sqrt(variance[observed:].clip(1e-18))
        total = mean.sum() + unsmoothed, np.sqrt(max(total_variance, 1e-18))
        last_step = effects[-1] - surprise[-1] * root[-1, -1], root[-1, -1]
        rows.append((course.family, log_posterior, periods, total, last_step))
    families, log_posteriors, all_periods, totals, last_steps = map(np.array, zip(*rows, strict=True))
    *_, weights_before_last, weights = softmax(log_posteriors, axis=0).T
    return Curves(
        Mixture(weights[:, None], *all_periods.swapaxes(0, 1)),
        Mixture(weights, *totals.T),
        families,
        logsumexp(log_posteriors, axis=0),
        Mixture(weights_before_last, *last_steps.T),
    )


def expected_widths(effects: Array, noise: Array, control: Array, horizon: int, level: float, seed: int) -> Array:
    """The final period's interval after T_E, T_E + 1, … T − 1 periods: the mean over futures that we now expect."""
    observed, rng = len(effects), np.random.default_rng(seed)
    std = np.sqrt(np.diag(noise))
    shared = (noise.sum() - np.trace(noise)) / (std.sum() ** 2 - np.trace(noise) or 1)
    shared = float(np.clip(shared, 0, 0.99))
    std = np.r_[std, np.full(horizon - observed, std[-1])]
    all_noise = np.outer(std, std) * (shared + (1 - shared) * np.eye(horizon))

    weights = fit_curves(effects, noise, control, horizon).total.weights
    futures = []
    for course, count in zip(courses(control, horizon), rng.multinomial(PLANNING_DRAWS, weights), strict=True):
        if count:
            root, surprise, _ = _whiten(course, all_noise, np.r_[effects, np.zeros(horizon - observed)])
            drawn = np.hstack([np.tile(surprise[:observed], (count, 1)), rng.normal(size=(count, horizon - observed))])
            futures.append(drawn @ root.T)
    # A long horizon is computed at some cut-offs, and interpolated between them.
    every = np.arange(observed, horizon)
    cuts = every if len(every) <= 40 else np.unique(np.geomspace(observed, horizon - 1, 40).round().astype(int))
    rows = []
    for course in courses(control, horizon):
        root, surprise, log_posterior = _whiten(course, all_noise, np.concatenate(futures))
        learnt = _solve(root, course.covariance[-1])
        variance = np.broadcast_to(course.covariance[-1, -1] - np.cumsum(learnt**2), surprise.shape)
        rows.append(np.array([log_posterior, np.cumsum(surprise * learnt, axis=1), variance])[..., cuts - 1])
    log_posteriors, means, variances = np.moveaxis(np.array(rows), 1, 0)
    lower, upper = Mixture(softmax(log_posteriors, axis=0), means, np.sqrt(variances.clip(1e-18))).interval(level)
    return np.asarray(np.interp(every, cuts, (upper - lower).mean(axis=0)))
