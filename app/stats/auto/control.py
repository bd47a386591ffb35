"""Forecasts the control's mean: level + trend + weekly rhythm + a walk + each period's own shock.

That holds on the scale of its logarithm, or of its log odds for a share, or as it is if it changes sign.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, logit, softmax

from app.stats.arrays import Array
from app.stats.auto.gaussian import MOST_ROWS, Prior, Priors

SHOCKS = {0.002: 1, 0.015: 1, 0.05: 1, 0.12: 0.5, 0.4: 0.2}
WALKS = {0.01: 1, 0.1: 0.3}  # over T_E periods
RHYTHMS = {0: 1, 0.35: 0.15}
WEEK = 7
CLEAR_OF_ZERO = 3  # standard errors
ON_ODDS = 2 / 3  # the chance that a lift acts on a share's odds, and not on the share
DAMPING = 10  # times T_E: a trend is not followed for ever
LARGEST_GROWTH = 3  # of the logarithm


@dataclass(frozen=True)
class Coupling:
    """effect = factor × lift, in each of periods 1 to T."""

    weight: float
    factor: Array
    relative_std: Array  # of the factor; zero where it was seen


@dataclass(frozen=True)
class ControlForecast:
    mean: Array  # periods 1 to T
    std: Array  # zero where it was seen
    proportional: Coupling | None = None
    on_odds: Coupling | None = None

    @property
    def sign(self) -> float:
        return float(np.sign(self.mean.sum()))


def forecast_control(seen: Array, noise: Array, horizon: int, is_share: bool) -> ControlForecast:
    """From its observed means, NaN where there is none, and their covariance."""
    known = np.pad(np.isfinite(seen), (0, horizon - len(seen)))
    size, sign = float(np.nanmax(np.abs(seen))), np.sign(np.nanmean(seen))
    std_error = np.nanmax(np.sqrt(np.diag(noise)))
    if not (np.nanmin(seen * sign) >= 0 and size > CLEAR_OF_ZERO * std_error):
        scale = size or 1.0
        mean, std = _extrapolate(seen / scale, noise / scale**2, horizon)
        return ControlForecast(_with_seen(seen, mean * scale), ~known * std * scale * (size > 0))

    # A mean of exactly 0 or 1 says only that it is near there.
    margin = max(std_error / 2, 1e-6 * size)
    level = np.clip(seen * sign, min(margin, size), 1 - margin if is_share else None)
    slope = level * (1 - level) if is_share else level
    linked = logit(level) if is_share else np.log(level)
    mean, std = _extrapolate(linked, noise / np.outer(slope, slope), horizon)
    mean = mean.clip(np.nanmin(linked) - 3 * LARGEST_GROWTH, np.nanmax(linked) + LARGEST_GROWTH)
    level, std = _with_seen(level, expit(mean) if is_share else np.exp(mean)), ~known * std.clip(max=1.5)
    relative_std = std * (1 - level) if is_share else std
    return ControlForecast(
        _with_seen(seen, level * sign),
        relative_std * level,
        Coupling(1 - ON_ODDS if is_share else 1, level, relative_std),
        Coupling(ON_ODDS, level * (1 - level), std * np.abs(1 - 2 * level)) if is_share else None,
    )


def _with_seen(seen: Array, path: Array) -> Array:
    return np.asarray(np.r_[np.where(np.isfinite(seen), seen, path[: len(seen)]), path[len(seen) :]])


def _extrapolate(seen: Array, noise: Array, horizon: int) -> tuple[Array, Array]:
    observed = len(seen)
    t = np.arange(1.0, horizon + 1)
    straight = DAMPING * -np.expm1((observed - t) / observed / DAMPING)
    trends = {"flat": (1.0, 0 * t), "steady": (0.5, 0.2 * straight), "steep": (0.1, straight)}
    trends |= {"slowing": (0.4, 0.3 * np.log(t / observed)), "steep at first": (0.2, 1.2 * np.log(t / observed))}
    rhythms = RHYTHMS if observed > WEEK else {0: 1}
    priors = [
        Prior(name, weight * shock_odds * walk_odds * rhythm_odds, [3 + 0 * t, trend], [shock, walk, rhythm])
        for name, (weight, trend) in trends.items()
        for (shock, shock_odds), (walk, walk_odds), (rhythm, rhythm_odds) in product(
            SHOCKS.items(), WALKS.items(), rhythms.items()
        )
    ]
    kernels = [np.eye(horizon), np.minimum.outer(t, t) / observed, 1.0 * (t[:, None] % WEEK == t % WEEK)]
    latest = np.where(np.isfinite(seen)[::-1].cumsum()[::-1] <= MOST_ROWS, seen, np.nan)
    centre = np.nanmean(latest)
    found = Priors.of(priors, kernels).given(latest - centre, noise)
    weights = softmax(found.log_joint[:, -1])
    mean = weights @ found.mean
    return centre + mean, np.sqrt(weights @ (found.variance + (found.mean - mean) ** 2))
