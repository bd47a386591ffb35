"""A snapshot's forecast is of the last reading, noise and all. A launch must rest on the true lift behind it."""

import numpy as np
from scipy.special import ndtr, softmax

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.inference.distribution import Distribution

SIZES = np.array(c.PRIOR_SIZES).clip(c.ROUNDING)  # No effect then falls evenly on both sides of zero.
READINGS, DRAWS = 200, 8


def true_lift(prior: LearntPrior, reading: Distribution, std: float) -> Distribution:
    """`std` is that of the reading's noise."""
    weights, means, stds = _by_size(prior, reading.typical_values(READINGS)[:, None], std)
    noise = np.random.default_rng(0).standard_normal((DRAWS // 2, READINGS // 2, len(SIZES)))
    noise = np.concatenate([noise, noise[:, ::-1]], axis=1)  # A harm is then judged just as a gain of its size is.
    draws = np.array([means + stds * noise, means - stds * noise])
    return Distribution.of_draws(draws.ravel(), np.broadcast_to(weights, draws.shape).ravel() / (READINGS * DRAWS))


def chance_of_no_gain(prior: LearntPrior, reading: float, std: float) -> float:
    weights, means, stds = _by_size(prior, np.array([reading]), std)
    return float(weights @ np.where(c.PRIOR_SIZES, ndtr(-means / stds), 1))


def _by_size(prior: LearntPrior, readings: Array, std: float) -> tuple[Array, Array, Array]:
    """Given a reading, each of the prior's sizes has a weight, and gives the true lift a normal distribution."""
    weights, variances = np.mean([each.size_weights for each in prior.beliefs], axis=0), SIZES**2 + std**2
    posterior = softmax(np.log(weights) - (readings**2 / variances + np.log(variances)) / 2, axis=-1)
    return posterior, readings * SIZES**2 / variances, std * SIZES / np.sqrt(variances)
