"""The paper's synthetic experiments.

It draws means and spreads at random and does not give the draws, so they are fixed here; for the two
stabilised scenarios, at the values that reproduce its constant baseline.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

PERIODS = 10
MEAN = SPREAD = 2.0
DECAY = np.array([0.8, 0.6, 0.4, 0.2])
WEIGHTS = np.array([0.1, 0.1, 0.4, 0.4])


def _decaying(factors: Array, periods: int = PERIODS) -> Array:
    """What is left of period 1's surrogates in each period: (periods, surrogates)."""
    left: Array = factors ** np.arange(periods)[:, None]
    return left


def _surrogates(units: int, rng: Generator, mean: float | Array, spread: float, left: Array) -> tuple[Array, Array]:
    """The control draws afresh in every period; the treated keep a share of their first draw."""
    control = rng.normal(mean, spread, (units, *left.shape))
    return control, rng.normal(mean, spread, (units, 1, left.shape[1])) * left


def _experiment(outcomes: list[Array], surrogates: tuple[Array, Array], truth: Array) -> Experiment:
    control, treated = (np.dstack(pair) for pair in zip(outcomes, surrogates, strict=True))
    return Experiment(("y", *(f"s{index}" for index in range(1, control.shape[2]))), control, treated, truth)


def stabilised_1(units: int, rng: Generator) -> Experiment:
    """The effect rises, then levels off."""
    mean, left = 2.63, _decaying(DECAY)
    arms = _surrogates(units, rng, mean, 2, left)
    return _experiment([-arm @ WEIGHTS for arm in arms], arms, mean * (1 - left) @ WEIGHTS)


def stabilised_2(units: int, rng: Generator) -> Experiment:
    """The effect falls, then levels off. The outcome follows the previous period's surrogates."""
    mean, left = 2.118, _decaying(DECAY, PERIODS + 1)
    control, treated = _surrogates(units, rng, mean, 1, left)
    arms = control - 2, treated
    truth = mean * left[:-1] @ WEIGHTS - (mean - 2)
    return _experiment([arm[:, :-1] @ WEIGHTS for arm in arms], (arms[0][:, 1:], arms[1][:, 1:]), truth)


def shock(units: int, rng: Generator, strength: float = 2) -> Experiment:
    """The treated outcome is multiplied by γ in period 2 alone, which breaks comparability."""
    weights, left = np.array([0.1, 0.4]), _decaying(DECAY[:2])
    factor = np.where(np.arange(1, PERIODS + 1) == 2, strength, 1)
    control, treated = _surrogates(units, rng, MEAN, SPREAD, left)
    truth = MEAN * (weights.sum() - factor * (left @ weights))
    return _experiment([-control @ weights, -factor * (treated @ weights)], (control, treated), truth)


def non_linear_1(units: int, rng: Generator, strength: float = 0.1) -> Experiment:
    """The outcome is −(s1 + θ exp(s2)) of the period before."""
    falling = non_linear_2(units, rng, strength)
    sign = np.array([-1, 1, 1])
    return Experiment(falling.metrics, falling.control * sign, falling.treated * sign, -falling.true_effects)


def non_linear_2(units: int, rng: Generator, strength: float = 0.1) -> Experiment:
    """The outcome is s1 + θ exp(s2) of the period before."""
    return _non_linear(
        units,
        rng,
        lambda s: s[..., 0] + strength * np.exp(s[..., 1]),
        lambda mean, spread: mean[..., 0] + strength * np.exp(mean[..., 1] + spread[..., 1] ** 2 / 2),
    )


def sine_cosine(units: int, rng: Generator, strength: float = 3) -> Experiment:
    """A failure: the outcome is sin(θ s1) + cos(θ s2) of the period before."""

    def expected(mean: Array, spread: Array) -> Array:
        damping = np.exp(-((strength * spread) ** 2) / 2)
        waves: Array = (
            np.sin(strength * mean[..., 0]) * damping[..., 0] + np.cos(strength * mean[..., 1]) * damping[..., 1]
        )
        return waves

    return _non_linear(units, rng, lambda s: np.sin(strength * s[..., 0]) + np.cos(strength * s[..., 1]), expected)


def _non_linear(
    units: int, rng: Generator, outcome: Callable[[Array], Array], expected: Callable[[Array, Array], Array]
) -> Experiment:
    spread, left = 1.0, _decaying(DECAY[:2], PERIODS + 1)
    arms = _surrogates(units, rng, MEAN, spread, left)
    means = expected(MEAN * left[:-1], spread * left[:-1])
    return _experiment([outcome(arm[:, :-1]) for arm in arms], (arms[0][:, 1:], arms[1][:, 1:]), means - means[0])


def no_long_term_effect(units: int, rng: Generator) -> Experiment:
    """A small effect that changes sign and dies out."""
    control, treated = rng.normal(MEAN, SPREAD, (2, units, PERIODS + 1, len(WEIGHTS)))
    earlier = np.arange(PERIODS)
    truth = (-1.0) ** earlier / (earlier + 2) ** 3
    outcomes = [-control[:, :-1] @ WEIGHTS, truth - treated[:, :-1] @ WEIGHTS]
    return _experiment(outcomes, (control[:, 1:], treated[:, 1:]), truth)


def omitted_surrogate(units: int, rng: Generator) -> Experiment:
    """A failure without s1 and s2: under treatment one grows by a fifth each period and the other shrinks."""
    return _averaged(units, rng, _decaying(np.array([1.2, 0.8])))


def irrelevant_surrogate(units: int, rng: Generator) -> Experiment:
    """A failure: `omitted_surrogate` with s1 and s2 replaced by a metric that doubles and means nothing."""
    full = omitted_surrogate(units, rng)
    noise = _surrogates(units, rng, MEAN, SPREAD, _decaying(np.array([2.0])))
    return _experiment([full.control[..., 0], full.treated[..., 0]], noise, full.true_effects)


def alternating(units: int, rng: Generator) -> Experiment:
    """The omitted-surrogate scenario as the paper words it: the two factors swap each period. From period 0."""
    factors: list[list[float]] = [[1, 1], *([0.8, 1.2] if period % 2 == 0 else [1.2, 0.8] for period in range(PERIODS))]
    experiment = _averaged(units, rng, np.cumprod(factors, axis=0))
    return replace(experiment, true_effects=experiment.true_effects[1:], first_period=0)


def _averaged(units: int, rng: Generator, left: Array) -> Experiment:
    mean = np.array([2.5, 1.5])
    arms = _surrogates(units, rng, mean, SPREAD, left)
    return _experiment([-arm.mean(axis=2) for arm in arms], arms, ((1 - left) * mean).mean(axis=1))


def regime_shift(units: int, rng: Generator) -> Experiment:
    """A failure: the surrogates swing up and down through period 3, and only then start to decay."""
    swing = np.arange(2, 6) / 10
    factors = [np.ones(4), *(1 - swing * (-1) ** period if period <= 3 else DECAY for period in range(2, PERIODS + 1))]
    left = np.cumprod(factors, axis=0)
    arms = _surrogates(units, rng, MEAN, SPREAD, left)
    return _experiment([-arm @ WEIGHTS for arm in arms], arms, MEAN * (1 - left) @ WEIGHTS)
