"""All that the forecaster takes from the data, whatever their layout."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from app.stats.arrays import Array
from app.stats.data.effects import EffectSeries
from app.stats.data.paths import Resampled
from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior, running_average
from app.stats.forecaster.billing import BillingEvidence
from app.stats.forecaster.control import ControlForecast, forecast_control, periods_in_a_week
from app.stats.forecaster.gaussian import Measurements

# The outcome is 1 until the event, or from the event on, or in its period alone.
EventForm = Literal["until", "since", "at"]


@dataclass(frozen=True)
class LinearFit:
    """What the paper's linear model makes of the data."""

    later: Resampled  # Its forecast of the periods after T_E.
    # Its errors one period ahead in the latest periods: for the outcome, and then for each surrogate.
    errors: list[Resampled]


@dataclass(frozen=True)
class Transfer:
    """The slopes of a unit's outcome on its earlier periods, shared by the arms and the periods. Lag 1 comes first."""

    own: Array  # (lags,)
    surrogates: Array  # (lags, surrogates)


@dataclass(frozen=True)
class Chain:
    """The outcome as a product: the share of units that are active × each metric per the one before it."""

    metrics: list[str | None]  # Widest first, and the outcome last. None is the share that is active.
    means: list[Resampled]
    # By period: the chance that a unit that is still there shows no activity. None if the chain has no such share.
    idle_chance: Array | None

    def widened(self, factors: Array) -> "Chain":
        return replace(self, means=[each.widened(factors) for each in self.means])


@dataclass(frozen=True)
class UnitEvidence:
    """What only units, or their sums by bucket, can show."""

    outcome: Resampled
    surrogates: dict[str, Resampled] = field(default_factory=dict)
    linear_fits: dict[str, LinearFit] = field(default_factory=dict)
    transfer: Transfer | None = None
    chain: Chain | None = None

    def widened(self, factors: Array) -> "UnitEvidence":
        """With more noise, by a factor for each observed period."""
        fits = {
            name: LinearFit(each.later.widened(factors[-1]), [errors.widened(factors[-1]) for errors in each.errors])
            for name, each in self.linear_fits.items()
        }
        surrogates = {name: paths.widened(factors) for name, paths in self.surrogates.items()}
        return replace(
            self,
            outcome=self.outcome.widened(factors),
            surrogates=surrogates,
            linear_fits=fits,
            chain=self.chain and self.chain.widened(factors),
        )


@dataclass(frozen=True)
class ReadingNoise:
    """The noise of a platform's readings in periods 1 to T, which is forecast along with the lift."""

    std: Array  # In lifts.
    units: Array  # Two readings share noise as far as they share units.
    base: float | None  # What a lift is a share of, where the control's mean cannot be told from zero.


@dataclass(frozen=True)
class Observations:
    series: EffectSeries  # The effects in periods 1 to T_E, with their covariance.
    horizon: int
    is_share: bool = False
    period_days: float | None = None
    prior: LearntPrior | None = None
    units: UnitEvidence | None = None
    readings: ReadingNoise | None = None
    billing: BillingEvidence | None = None
    event: EventForm | None = None  # How the outcome records an event that happens once to a unit, if it does.
    history: Array | None = None  # The outcome's means among earlier, untreated units, from period 1.

    @property
    def observed(self) -> int:
        return len(self.series.effects)

    @property
    def averaging(self) -> Array:
        """The matrix that maps the lift's path to what is seen in periods 1 to T."""
        return running_average(self.horizon) if self.readings else np.eye(self.horizon)

    @cached_property
    def measurements(self) -> Measurements:
        series = self.series
        floor = c.TINY * np.abs([series.control, series.effects])[:, series.known].max(initial=0)
        return Measurements.of_periods(
            series.effects, series.covariance + floor**2 * np.eye(self.observed), self.horizon
        )

    @cached_property
    def control(self) -> ControlForecast:
        seen, noise = self.series.control, self.series.control_covariance
        return forecast_control(
            seen, noise, self.horizon, self.is_share, periods_in_a_week(self.period_days), self.history
        )

    @cached_property
    def scale(self) -> float:
        """The effects' root mean square, noise included. It is zero only for an outcome that always is."""
        return float(np.sqrt(np.mean(self.measurements.values**2 + np.diag(self.measurements.noise))))

    @property
    def week(self) -> int | None:
        """How many periods make a week, if enough were seen to tell one weekday's lift from another's."""
        week = periods_in_a_week(self.period_days)
        return week if week and self.observed > (week if self.period_days else 2 * week - 1) else None

    def of_series(self, paths: Resampled) -> "Observations":
        """The same periods of another metric."""
        return Observations(EffectSeries.of(paths), self.horizon, period_days=self.period_days)
