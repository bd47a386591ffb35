"""How much surer a forecast would be, were the experiment to run for longer."""

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Array, divide
from app.stats.forecaster import constants as c
from app.stats.forecaster.auto import BlendedForecast, blend_of
from app.stats.forecaster.blend import Blend
from app.stats.forecaster.control import additive, on_odds, proportional
from app.stats.forecaster.observations import Observations
from app.stats.inference.forecast import Basis, Forecast


def widths_by_run(forecast: Forecast, units: Array) -> Array:
    """The final interval's width after T_E, T_E + 1, … T periods. `units` have a value in each observed period."""
    observed = len(units)
    widths = (forecast.periods.upper - forecast.periods.lower)[observed - 1 :]
    if (blend := blend_of(forecast)) is None or not np.isfinite(widths).all():
        # A forecast k periods ahead should be as sure then as it is now, and an observed period too.
        return np.asarray(widths[::-1])
    between = widths[-1] * np.sqrt(_variance_left(blend, blend.posterior.effects[:, -1], units))
    return np.asarray(np.r_[widths[-1], between[:-1], widths[0] * _noise_growth(blend)[-1]])


def variance_left(forecast: Forecast, basis: Basis, units: Array) -> Array:
    """The share of the lift's variance that should be left after each further period, up to the horizon."""
    if isinstance(forecast, BlendedForecast):
        own = forecast.summed if basis == "total" else forecast.blend.posterior
        lifts = own.effects[:, -1] / (own.control[:, -1] if forecast.blend.observations.control.keeps_sign else 1)
        return _variance_left(forecast.blend, np.nan_to_num(lifts), units)
    widths = widths_by_run(forecast, units)
    return np.asarray(divide(widths[1:], widths[0], otherwise=1).clip(max=1) ** 2)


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


def _variance_left(blend: Blend, target: Array, units: Array) -> Array:
    """By regressing the target's draws on the effects that each draw would go on to show.

    Where fewer units have reached the later periods, they are still entering, and are taken to go on at that pace.
    The earlier periods then gain units too.
    """
    series, posterior, observed = blend.observations.series, blend.posterior, blend.observations.observed
    horizon, known, std = blend.observations.horizon, series.known, series.std_error + c.TINY * blend.observations.scale
    correlation = (series.covariance / np.outer(std, std))[np.ix_(known, known)]
    shared = float(np.clip((correlation.sum() - known.sum()) / max(known.sum() * (known.sum() - 1), 1), 0, 0.99))
    unit_variance = np.where(known, std**2 * units, np.nanmedian(std**2 * units))
    unit_variance = np.r_[unit_variance, np.median(unit_variance[-3:]) * _noise_growth(blend) ** 2]
    # The noise that the observed periods showed goes on, as far as periods share their units and their noise.
    carried = known.sum() * shared / (1 + (known.sum() - 1) * shared) * units[-1] / units.max()
    residuals = ((series.effects - posterior.effects[:, :observed]) / std)[:, known].mean(axis=1)
    joint = np.cov(np.c_[posterior.effects, residuals, target].T, aweights=posterior.weights)

    def after(more: int) -> float:
        age = np.arange(observed + more) - more  # The period that these units are in now.
        entering = max(units[0] - units[1], 0) if units[-1] < c.STILL_ENTERING * units[0] else 0
        gained = units[age.clip(0)] - entering * age.clip(max=0) - np.pad(units, (0, more))
        periods = np.flatnonzero(gained > 0)
        noise, kept = np.sqrt(unit_variance[periods] / gained[periods]), carried * (periods >= observed)
        view = np.c_[np.eye(horizon)[periods], kept * noise, 0 * noise]
        fresh = np.outer(noise, noise) * (shared * (1 - carried) + (1 - shared) * np.eye(len(periods)))
        cross = view @ joint[:, -1]
        return 1 - float(
            divide(cross @ np.linalg.solve(view @ joint @ view.T + fresh, cross), joint[-1, -1], otherwise=0)
        )

    runs = np.unique(np.geomspace(1, horizon - observed, c.MOST_ROWS).round().astype(int))
    left = np.interp(np.arange(1, horizon - observed + 1), runs, [after(more) for more in runs])
    return np.asarray(np.minimum.accumulate(left).clip(c.TINY, 1))
