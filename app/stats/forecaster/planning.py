"""The width of the final period's interval, were the experiment to run for longer."""

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.auto import blend_of
from app.stats.forecaster.blend import Blend
from app.stats.forecaster.control import additive, on_odds, proportional
from app.stats.forecaster.observations import Observations
from app.stats.inference.forecast import Forecast


def widths_by_run(forecast: Forecast, observed: int) -> Array:
    """The width after T_E, T_E + 1, … T periods."""
    widths = (forecast.periods.upper - forecast.periods.lower)[observed - 1 :]
    if (blend := blend_of(forecast)) is None or not np.isfinite(widths).all():
        # A forecast k periods ahead should be as sure then as it is now, and an observed period too.
        return np.asarray(widths[::-1])
    between = widths[-1] * np.sqrt(_share_of_variance_left(blend))
    return np.asarray(np.r_[widths[-1], between[:-1], widths[0] * _noise_growth(blend)[-1]])


def widths_of_readings(forecast: Forecast, observations: Observations, level: float) -> Array:
    """Readings share their noise, so the interval narrows steadily to that of the last one."""
    assert observations.readings
    std_error = observations.readings.std[-1] * (observations.readings.base or observations.control.level[-1])
    now, once_observed = float(forecast.final.upper - forecast.final.lower), 2 * ndtri((1 + level) / 2) * std_error
    return narrowing(now, once_observed, observations.observed, observations.horizon)


def narrowing(now: float, once_observed: float, observed: int, horizon: int) -> Array:
    """The final period's uncertainty after T_E, T_E + 1, … T periods, if it falls with the log time left."""
    left = np.log(horizon / np.arange(observed, horizon + 1)) / np.log(horizon / observed)
    return np.asarray(np.sqrt(now**2 * left + once_observed**2 * (1 - left)))


def _noise_growth(blend: Blend) -> Array:
    """An effect's standard error after T_E grows as that of a count does, with the root of the control's mean."""
    control, observed = blend.observations.control, blend.observations.observed
    factor = ((on_odds if control.is_share else proportional) if control.keeps_sign else additive)(control.level)
    return np.asarray(np.sqrt(factor[observed:] / factor[observed - 1]))


def _share_of_variance_left(blend: Blend) -> Array:
    """After each further period, by regressing the final effect's draws on what each draw would show."""
    series, posterior, observed = blend.observations.series, blend.posterior, blend.observations.observed
    known, std = series.known, series.std_error + c.TINY * blend.observations.scale
    correlation = (series.covariance / np.outer(std, std))[np.ix_(known, known)]
    shared = float(np.clip((correlation.sum() - known.sum()) / max(known.sum() * (known.sum() - 1), 1), 0, 0.99))
    later_std = std[known][-1] * _noise_growth(blend)
    # The noise that the observed periods showed goes on, as far as periods share it.
    carried = known.sum() * shared / (1 + (known.sum() - 1) * shared)
    residuals = ((series.effects - posterior.effects[:, :observed]) / std)[:, known].mean(axis=1)
    shown = posterior.effects[:, observed:] + carried * np.outer(residuals, later_std)
    covariance = np.cov(np.c_[shown, posterior.effects[:, -1]].T, aweights=posterior.weights)
    fresh = shared * (1 - carried) + (1 - shared) * np.eye(len(later_std))
    covariance[:-1, :-1] += np.outer(later_std, later_std) * fresh
    last_row = np.linalg.cholesky(covariance * (1 + c.ROUNDING * np.eye(len(covariance))))[-1]
    return np.asarray(1 - (last_row[:-1] ** 2).cumsum() / (last_row**2).sum())
