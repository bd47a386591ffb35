"""Forecasts the control's mean: a level + a trend + a weekly rhythm + a walk + each period's own shock.

That holds on the scale of its logarithm, or of its log odds for a share, or as it is if it changes sign.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, logit, softmax

from app.stats.arrays import Array
from app.stats.data.effects import EffectSeries
from app.stats.forecaster import constants as c
from app.stats.forecaster.gaussian import (
    Measurements,
    NormalPrior,
    NormalPriors,
    PathPosteriors,
    random_walk,
    stratified_choice,
)

# effect = coupling(the control's level) × lift
Coupling = Callable[[Array], Array]
proportional: Coupling = np.abs
additive: Coupling = np.ones_like


def on_odds(share: Array) -> Array:
    return np.asarray(share * (1 - share))


@dataclass(frozen=True)
class ControlForecast:
    """Each array runs over periods 1 to T. A period that was seen is as it was seen."""

    mean: Array
    level: Array  # The mean's size. If `keeps_sign`, it is kept clear of 0, and of 1 for a share.
    keeps_sign: bool
    is_share: bool
    resolution: float  # A smaller level cannot be told from zero.
    known: Array
    posteriors: PathPosteriors

    @property
    def sign(self) -> float:
        return float(np.sign(self.mean.sum()))

    @property
    def couplings(self) -> dict[Coupling, float]:
        """The ways in which an effect may follow from a lift, with their chances."""
        odds = {proportional: 1 - c.ON_ODDS_CHANCE, on_odds: c.ON_ODDS_CHANCE} if self.is_share else {proportional: 1}
        odds = (odds if self.keeps_sign else {}) | {additive: c.ADDITIVE_ODDS}
        return {coupling: own / sum(odds.values()) for coupling, own in odds.items()}

    def draw_levels(self, count: int, rng: np.random.Generator) -> Array:
        """(draws, periods). Of a control that changes sign, a draw can be under zero."""
        chosen = rng.permutation(stratified_choice(softmax(self.posteriors.log_joint[:, -1]), count))
        paths = self.posteriors.means(chosen) + self.posteriors.deviations(chosen, rng)
        strays = ~self.known * (paths - paths.mean(axis=0))
        if not self.keeps_sign:
            return np.asarray(self.level + strays * self.level[self.known].max())
        strays = strays.clip(-c.LARGEST_RISE, c.LARGEST_RISE)
        if self.is_share:
            return np.asarray(expit(logit(self.level) + strays))
        return np.asarray(self.level * np.exp(strays) / np.exp(strays).mean(axis=0))


def periods_in_a_week(period_days: float | None) -> int | None:
    """None if no weekly rhythm can show. Periods of unknown length may be days."""
    count = 7 / (period_days or 1)
    return round(count) if count > 1 and abs(count - round(count)) < c.ROUNDING else None


def forecast_control(series: EffectSeries, horizon: int, is_share: bool, week: int | None) -> ControlForecast:
    seen, noise = series.control, series.control_covariance
    known = np.pad(np.isfinite(seen), (0, horizon - len(seen)))
    size, sign = float(np.nanmax(np.abs(seen))), np.sign(np.nanmean(seen))
    std_errors = np.nan_to_num(np.sqrt(np.diag(noise)))

    def with_seen(values: Array, path: Array) -> Array:
        return np.where(known, np.pad(values, (0, horizon - len(seen))), path)

    if not (np.nanmin(seen * sign) >= 0 and size > c.CLEAR_OF_ZERO * std_errors[np.nanargmax(np.abs(seen))]):
        scale = size or 1.0
        path, posteriors = _extrapolate(seen / scale, noise / scale**2, horizon, week)
        mean = with_seen(seen, path * scale)
        return ControlForecast(mean, np.abs(mean), False, is_share, 2 * std_errors.max(), known, posteriors)

    # A mean of exactly 0 or 1 says only that it is near there.
    margin = min(max(std_errors.max() / 2, c.ROUNDING * size), size / c.CLEAR_OF_ZERO)
    level = np.clip(seen * sign, margin, 1 - margin if is_share else None)
    slope, linked = (on_odds(level), logit(level)) if is_share else (level, np.log(level))
    path, posteriors = _extrapolate(linked, noise / np.outer(slope, slope), horizon, week)
    path = path.clip(np.nanmin(linked) - c.LARGEST_FALL, np.nanmax(linked) + c.LARGEST_RISE)
    # As for counts, the standard error shrinks with the root of the level. Here it would be half of it.
    resolution = float(4 * np.nanmax(std_errors**2 / level))
    if (seen * sign < margin).any():
        resolution = max(resolution, 4 * margin)
    level = with_seen(level, expit(path) if is_share else np.exp(path))
    return ControlForecast(with_seen(seen, level * sign), level, True, is_share, resolution, known, posteriors)


def _extrapolate(seen: Array, noise: Array, horizon: int, week: int | None) -> tuple[Array, PathPosteriors]:
    observed, t = len(seen), np.arange(1.0, horizon + 1)
    straight = c.CONTROL_DAMPING * -np.expm1((observed - t) / observed / c.CONTROL_DAMPING)
    rhythms, week = (c.CONTROL_RHYTHMS, week) if week and observed > week else ({0: 1}, 1)
    priors = [
        NormalPrior(
            "",
            trend_odds * shock_odds * walk_odds * rhythm_odds,
            [np.full(horizon, c.CONTROL_LEVEL_STD), steady * straight + slowing * np.log(t / observed)],
            [shock, walk, rhythm],
        )
        for ((steady, slowing), trend_odds), (shock, shock_odds), (walk, walk_odds), (rhythm, rhythm_odds) in product(
            c.CONTROL_TRENDS.items(), c.CONTROL_SHOCKS.items(), c.CONTROL_WALKS.items(), rhythms.items()
        )
    ]
    processes = [np.eye(horizon), random_walk(t / observed), 1.0 * (np.arange(week)[:, None] == t % week)]
    latest = np.where(np.isfinite(seen)[::-1].cumsum()[::-1] <= c.MOST_ROWS, seen, np.nan)
    centre = np.nanmean(latest)
    found = NormalPriors.of(priors, processes).given(Measurements.of_periods(latest - centre, noise, horizon))
    return centre + softmax(found.log_joint[:, -1]) @ found.means(np.arange(len(priors))), found
