"""Turns a platform's readings into observations, and carries them forward for the two models that need no more."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Array, divide
from app.stats.data.effects import EffectSeries
from app.stats.data.readings import Readings
from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.observations import EventForm, Observations, ReadingNoise
from app.stats.inference.distribution import Distribution
from app.stats.inference.forecast import Band, Forecast, Interval
from app.stats.inference.intervals import student_band


@dataclass(frozen=True)
class ArmReadings:
    """One arm against the control, in periods 1 to T_E."""

    readings: Readings
    arm: int

    @property
    def control(self) -> Array:
        return np.asarray(self.readings.mean[0])

    @property
    def effects(self) -> Array:
        return np.asarray(self.readings.mean[self.arm] - self.control)

    @property
    def noise(self) -> Array:
        """The variance of the control's mean, and of the arm's."""
        return divide(self.readings.variance, self.readings.units)[[0, self.arm]]

    @property
    def control_is_clear(self) -> bool:
        """Whether the control's mean keeps one sign and stands clear of zero, so that a lift means something."""
        scores = divide(self.control, np.sqrt(self.noise[0]))
        scores = scores[np.isfinite(scores)]
        return bool(len(scores) and (scores * np.sign(scores[-1])).min() >= 0 and abs(scores[-1]) > c.CLEAR_OF_ZERO)

    @property
    def std_errors(self) -> Array:
        """Of each effect, or where there is a lift, of the lift times the control. NaN where a reading has none."""
        ratio = divide(self.readings.mean[self.arm], self.control) if self.control_is_clear else 1
        stds = np.sqrt(self.noise[1] + self.noise[0] * ratio**2)
        return np.where(np.isfinite(self.effects) & (stds > 0), stds, np.nan)

    @property
    def periods(self) -> Array:
        """Those that have an effect and its noise."""
        return np.flatnonzero(np.isfinite(self.std_errors)) + 1

    @property
    def units(self) -> Array:
        return np.fmax.accumulate(self.readings.units[[0, self.arm]].sum(axis=0))

    @property
    def is_share(self) -> bool:
        mean, variance = (
            each[[0, self.arm]][:, self.periods - 1] for each in (self.readings.mean, self.readings.variance)
        )
        return np.allclose(variance, mean * (1 - mean), rtol=c.WOBBLE, atol=0)

    @property
    def event_form(self) -> EventForm | None:
        """A share that only rises, or only falls, among the same units throughout."""
        rows = self.periods - 1
        if not self.is_share or len(rows) < 2 or self.units[rows[-1]] > (1 + c.WOBBLE) * self.units[rows[0]]:
            return None
        steps = np.diff(self.readings.mean[[0, self.arm]][:, rows])
        return "since" if (steps >= 0).all() else "until" if (steps <= 0).all() else None

    def covariance(self, stds: Array, forgetting: float = 0) -> Array:
        """Readings share noise as far as they share units, less what the units forget."""
        clock = np.sqrt(self.units) * np.arange(1, len(stds) + 1) ** forgetting
        return np.asarray(np.outer(stds, stds) * np.minimum.outer(clock, clock) / np.maximum.outer(clock, clock))

    def observe(self, horizon: int, period_days: float | None, prior: LearntPrior | None) -> Observations:
        rows, stds = self.periods - 1, self.std_errors
        series = EffectSeries(self.effects, self.covariance(stds), self.control, np.diag(np.nan_to_num(self.noise[0])))
        # Where there is no lift to speak of, the units' standard deviation gives the scale.
        base = None if self.control_is_clear else float(np.sqrt(np.nanmax(self.readings.variance[[0, self.arm]])))
        noise = ReadingNoise(
            _extended(rows + 1, stds[rows] / (base or np.abs(self.control[rows])), horizon, c.FASTEST_NOISE_FALL, 0),
            _extended(rows + 1, self.units[rows], horizon, 0, 1),
            base,
        )
        return Observations(series, horizon, self.is_share, period_days, prior, readings=noise, event=self.event_form)

    def as_seen(self, level: float) -> Forecast:
        """The observed periods. Readings overlap, so they have no total."""
        freedom = np.nan_to_num(self.readings.units[[0, self.arm]].min(axis=0) - 1).clip(1)
        size = np.where(self.control_is_clear & np.isfinite(self.std_errors), np.abs(self.control), np.nan)
        lift, std, critical = divide(self.effects, size), divide(self.std_errors, size), ndtri((1 + level) / 2)
        return Forecast(
            periods=student_band(self.effects, np.sqrt(self.noise.sum(axis=0)), level, freedom),
            totals=Band.unknown(2),
            total_lifts=Interval.unknown(2),
            control_mean=self.control,
            lift=Interval(lift, lift - critical * std, lift + critical * std),
            lift_on={"horizon": Distribution.normal(lift[-1], std[-1])},
        )

    def carried_forward(self, model: str, horizon: int, level: float) -> Forecast:
        """`last` carries the latest reading forward, and `constant` the mean of them all."""
        seen, rows = self.as_seen(level), self.periods - 1
        weights, ones = _weights(model, len(rows)), np.ones(horizon - len(self.control))
        std_error = np.sqrt(weights @ self.covariance(seen.periods.std_error)[np.ix_(rows, rows)] @ weights)
        band = student_band(weights @ self.effects[rows] * ones, std_error * ones, level, np.array(np.inf))
        control = weights @ self.control[rows]
        size = abs(control) if self.control_is_clear else np.nan
        return replace(
            seen,
            periods=seen.periods.followed_by(band),
            control_mean=np.r_[self.control, control * ones],
            lift=seen.lift.followed_by(Interval(band.estimate / size, band.lower / size, band.upper / size)),
            lift_on={"horizon": Distribution.normal(band.estimate[-1] / size, std_error / size)},
        )

    def error_of_carrying(self, model: str) -> tuple[float, float, int] | None:
        """The model's error in the latest reading, from two thirds of the way: its size, its score, and how far."""
        rows = self.periods - 1
        if not (early := int((self.periods <= 2 * self.periods[-1] // 3).sum())):
            return None
        contrast = np.r_[_weights(model, early), np.zeros(len(rows) - early - 1), -1]
        noise = self.covariance(self.std_errors, c.FORGETTING_PRIOR[0])[np.ix_(rows, rows)]
        size = abs(float(contrast @ self.effects[rows]))
        return size, size / float(np.sqrt(contrast @ noise @ contrast)), int(rows[-1] - rows[early - 1])


def thinned(periods: Array, span: float) -> Array:
    """The latest period, and a few that lie evenly in log time from 1 ÷ `span` of it."""
    wanted = np.geomspace(max(periods[0], periods[-1] / span), periods[-1], c.MOST_READINGS)
    return np.asarray(periods[np.unique(np.abs(np.log(periods[:, None] / wanted)).argmin(axis=0))])


def _weights(model: str, count: int) -> Array:
    return np.asarray(np.eye(count)[-1]) if model == "last" else np.full(count, 1 / count)


def _extended(periods: Array, values: Array, horizon: int, lowest: float, highest: float) -> Array:
    """A value for every period. After the last, they go on as a power of time, within two bounds."""
    recent = (periods >= periods[-1] / 2) | (np.arange(len(periods)) >= len(periods) - 2)
    power = (lowest + highest) / 2
    if recent.sum() > 1:
        power = np.clip(np.polyfit(np.log(periods[recent]), np.log(values[recent]), 1)[0], lowest, highest)
    t = np.arange(1, horizon + 1)
    return np.asarray(np.interp(t, periods, values) * (t / periods[-1]).clip(1) ** power)
