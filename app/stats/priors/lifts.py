"""One arm's lift in one metric, in the periods that have a figure."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.readings import Readings

MOST_POINTS = 5  # neighbouring readings are nearly the same data, and no model of their noise is exact
LEARNING_SPAN, FORECAST_SPAN = 12, 2.5  # the very first readings are often spoilt by the launch itself
CLEAR_OF_ZERO = 3  # standard errors


@dataclass(frozen=True)
class Lifts:
    experiment: str
    periods: Array
    lift: Array
    std: Array
    correlation: Array  # of the noise; for readings, as far as sharing units explains it
    units: Array | None = None  # only for readings, which cover everything since the start

    @classmethod
    def of_readings(cls, experiment: str, periods: Array, lift: Array, std: Array, units: Array) -> "Lifts":
        shared = np.minimum.outer(units, units) / np.sqrt(np.outer(units, units))
        return cls(experiment, periods, lift, std, shared, units)

    def __len__(self) -> int:
        return len(self.periods)

    def only(self, rows: Array) -> "Lifts":
        units = None if self.units is None else self.units[rows]
        correlation = self.correlation[np.ix_(rows, rows)]
        return Lifts(self.experiment, self.periods[rows], self.lift[rows], self.std[rows], correlation, units)

    def until(self, period: int) -> "Lifts":
        return self.only(np.flatnonzero(self.periods <= period))

    def thinned(self, span: float) -> "Lifts":
        """The latest, and a few that lie evenly in log time from 1/`span` of its period."""
        wanted = np.geomspace(max(self.periods[0], self.periods[-1] / span), self.periods[-1], MOST_POINTS)
        return self.only(np.unique(np.abs(np.log(self.periods[:, None] / wanted)).argmin(axis=0)))

    def projected(self, later: Array) -> "Lifts":
        """The thinned readings, then later ones whose lift is unknown. Units and noise go on as powers of time."""
        assert self.units is not None
        seen, ahead = self.thinned(FORECAST_SPAN), later / self.periods[-1]
        units = self.units[-1] * ahead ** self._exponent(self.units, 0, 1)
        std = self.std[-1] * ahead ** self._exponent(self.std, -0.45, 0)
        return Lifts.of_readings(
            self.experiment,
            np.r_[seen.periods, later],
            np.r_[seen.lift, np.full(len(later), np.nan)],
            np.r_[seen.std, std],
            np.r_[seen.units, units],
        )

    def _exponent(self, values: Array, lowest: float, highest: float) -> float:
        recent = (self.periods >= self.periods[-1] / 2) | (np.arange(len(self)) >= len(self) - 2)
        if recent.sum() < 2:
            return (lowest + highest) / 2
        return float(np.clip(np.polyfit(np.log(self.periods[recent]), np.log(values[recent]), 1)[0], lowest, highest))


def control_is_clear(readings: Readings) -> bool:
    """Whether the control's mean keeps one sign and stands clear of zero, so that a lift means something."""
    clarity = divide(readings.mean[0], np.sqrt(divide(readings.variance[0], readings.units[0])))
    clarity = clarity[np.isfinite(clarity)]
    return bool(len(clarity) and (clarity * np.sign(clarity[-1])).min() >= 0 and abs(clarity[-1]) > CLEAR_OF_ZERO)


def lifts_of(readings: Readings, arm: int, base: Array | None = None, name: str = "") -> Lifts:
    """lift = (m_arm − m_control) ÷ |m_control|, with the delta method's noise; or the effect over a fixed `base`."""
    (control, treated), (control_noise, noise) = (
        readings.mean[[0, arm]],
        divide(readings.variance, readings.units)[[0, arm]],
    )
    if base is None:
        base, control_noise = np.abs(control), control_noise * divide(treated, control) ** 2
    lift, std = divide(treated - control, base), divide(np.sqrt(noise + control_noise), base)
    known = np.isfinite(lift) & (std > 0)
    units = np.maximum.accumulate(readings.units[[0, arm]].sum(axis=0)[known])
    return Lifts.of_readings(name, np.flatnonzero(known) + 1, lift[known], std[known], units)
