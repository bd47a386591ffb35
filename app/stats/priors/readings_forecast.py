"""Forecasts the readings that a platform will show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Array, divide
from app.stats.auto.blend import Miss
from app.stats.auto.control import forecast_control
from app.stats.data.readings import Readings
from app.stats.decision.rule import narrowing
from app.stats.decision.verdict import NEGLIGIBLE_LIFT, Outlook
from app.stats.inference.forecast import Band, Forecast, Interval
from app.stats.inference.intervals import student_band
from app.stats.mixture import Mixture
from app.stats.priors.beliefs import Belief, predict, stated_covariance
from app.stats.priors.lifts import Lifts, control_is_clear, lifts_of


@dataclass(frozen=True)
class ReadingsFit:
    forecast: Forecast
    outlook: Outlook
    miss: Miss | None
    widths_by_run: Array  # of the final interval, after T_E, T_E + 1, … T periods


def forecast_readings(
    readings: Readings, arm: int, model: str, horizon: int, level: float, beliefs: Sequence[Belief], least_lift: float
) -> ReadingsFit | None:
    """From readings that end at T_E. None if none of them has both arms' means and variances."""
    observed, is_clear = readings.mean.shape[1], control_is_clear(readings)
    # Where there is no lift to speak of, the units' standard deviation gives the scale.
    fixed = None if is_clear else np.full(observed, np.sqrt(np.nan_to_num(readings.variance[0]).max()))
    if not len(lifts := lifts_of(readings, arm, fixed)):
        return None
    noise = divide(readings.variance, readings.units)
    control = forecast_control(readings.mean[0], np.diag(np.nan_to_num(noise[0])), horizon, is_share=False)
    base = np.abs(control.mean[observed:]) if fixed is None else fixed[0]
    projected = lifts.projected(np.arange(observed + 1, horizon + 1))
    lift = predict(beliefs, projected)
    base_std = control.std[observed:] * is_clear
    effect = Mixture(lift.weights, lift.means * base, np.hypot(lift.stds * base, lift.means * base_std))

    freedom, critical = np.nan_to_num(readings.units[[0, arm]].min(axis=0) - 1).clip(1), ndtri((1 + level) / 2)
    seen = student_band(readings.mean[arm] - readings.mean[0], np.sqrt(noise[0] + noise[arm]), level, freedom)
    seen_lift = np.full((3, observed), np.nan)
    seen_lift[:, lifts.periods - 1] = lifts.lift + np.outer([0, -critical, critical], lifts.std)
    later_control, later = control.mean[observed:], Band.of_mixture(effect, level)
    later_lift = Interval(lift.mean, *lift.interval(level))
    if model != "auto":
        later, later_lift, later_control = _carried(model, seen, lifts, readings.mean[0], horizon, level)
    all_lifts = Interval(*seen_lift).followed_by(later_lift)
    nothing = np.full(horizon, np.nan)
    forecast = Forecast(
        periods=seen.followed_by(later),
        total=Band(*[np.array(np.nan)] * 6),
        control_mean=np.r_[readings.mean[0], later_control],
        lift=all_lifts if is_clear else Interval(nothing, nothing, nothing),
    )
    final, last_base = Mixture(effect.weights, effect.means[:, -1:], effect.stds[:, -1:]), np.ravel(base)[-1]
    size = max(abs(lift.mean[0]), abs(lift.mean[-1]), NEGLIGIBLE_LIFT, least_lift) * last_base
    outlook = Outlook(final, size, lifts.std[-1] * last_base)
    now = float(forecast.final.upper - forecast.final.lower)
    widths = narrowing(now, 2 * critical * projected.std[-1] * last_base, observed, horizon)
    return ReadingsFit(forecast, outlook, _miss(lifts, beliefs, last_base), widths)


def _carried(
    model: str, seen: Band, lifts: Lifts, control: Array, horizon: int, level: float
) -> tuple[Band, Interval, Array]:
    """`last` carries the latest reading forward, and `constant` the mean of them all."""
    rows, ones = lifts.periods - 1, np.ones(horizon - len(control))
    weights = np.eye(len(rows))[-1] if model == "last" else np.full(len(rows), 1 / len(rows))
    std_error = np.sqrt(weights @ stated_covariance(replace(lifts, std=seen.std_error[rows])) @ weights)
    band = student_band(weights @ seen.estimate[rows] * ones, std_error * ones, level, np.array(np.inf))
    level_of_control = weights @ control[rows] * ones
    size = np.abs(level_of_control)
    return (
        band,
        Interval(divide(band.estimate, size), divide(band.lower, size), divide(band.upper, size)),
        level_of_control,
    )


def _miss(lifts: Lifts, beliefs: Sequence[Belief], base: float) -> Miss | None:
    """Of the latest reading, from those up to two thirds of its period."""
    if not len(early := lifts.until(2 * lifts.periods[-1] // 3)):
        return None
    expected = predict(beliefs, early.projected(lifts.periods[-1:]))
    below = expected.below(lifts.lift[-1])[0].clip(1e-15, 1 - 1e-15)
    return Miss(abs(lifts.lift[-1] - expected.mean[0]) * base, abs(float(ndtri(below))))
