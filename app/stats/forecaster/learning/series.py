"""One arm's lift in one metric of a past experiment."""

from dataclasses import dataclass, replace

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.effects import EffectSeries
from app.stats.data.profiles import ColumnSummary, outcome_and_scores
from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.readings import ArmReadings


@dataclass(frozen=True)
class PastLifts:
    """Only the periods that have a lift are here."""

    experiment: str
    periods: Array
    lifts: Array
    covariance: Array  # For readings, as far as sharing units explains it.
    readings: ArmReadings | None = None

    @classmethod
    def of_readings(cls, experiment: str, readings: ArmReadings) -> "PastLifts":
        size = np.abs(readings.control)
        covariance, periods = readings.covariance(divide(readings.std_errors, size)), np.arange(1, len(size) + 1)
        every = cls(experiment, periods, divide(readings.effects, size), covariance, readings)
        return every.only(readings.periods if readings.control_is_clear else periods[:0])

    @classmethod
    def of_units(cls, experiment: str, periods: Array, control: ColumnSummary, treated: ColumnSummary) -> "PastLifts":
        (base, base_scores), (mean, scores) = outcome_and_scores(control, False), outcome_and_scores(treated, False)
        scores = divide(np.hstack([scores, divide(mean, base)[:, None] * base_scores]), np.abs(base)[:, None])
        every = cls(experiment, periods, divide(mean - base, np.abs(base)), scores @ scores.T)
        return every.only(periods[(every.std > 0) & (base**2 > c.CLEAR_OF_ZERO**2 * (base_scores**2).sum(axis=1))])

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def std(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    def only(self, periods: Array) -> "PastLifts":
        rows = np.searchsorted(self.periods, periods)
        return replace(self, periods=periods, lifts=self.lifts[rows], covariance=self.covariance[np.ix_(rows, rows)])

    def until(self, period: int) -> "PastLifts":
        return self.only(self.periods[self.periods <= period])

    def observe(self, horizon: int, prior: LearntPrior) -> Observations:
        """As a job would see it. Lifts of units are the effects on a control of 1."""
        observed, rows = self.periods[-1], self.periods - 1
        if self.readings:
            return replace(self.readings, readings=self.readings.readings.until(observed)).observe(horizon, None, prior)
        lifts, covariance = np.full(observed, np.nan), np.zeros((observed, observed))
        lifts[rows], covariance[np.ix_(rows, rows)] = self.lifts, self.covariance
        return Observations(EffectSeries(lifts, covariance, np.ones(observed), 0 * covariance), horizon, prior=prior)
