"""Forecasts the logarithm of a ratio between the arms, such as one driver's lift or a hazard ratio."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.gaussian import Measurements, NormalPriors, PathPosteriors, stratified_choice
from app.stats.forecaster.shapes import judged_by_size, lift_priors, weekday_priors
from app.stats.forecaster.turns import Turns


@dataclass(frozen=True)
class LogLifts:
    """One or two series that were seen together. Their sum is what matters to the outcome."""

    values: Array  # (series, observed periods), with NaN where there is no figure
    noise: Array  # Their covariance, with the series end to end.
    horizon: int

    @property
    def observed(self) -> int:
        return int(self.values.shape[1])

    @property
    def variances(self) -> Array:
        return np.diag(self.noise).reshape(self.values.shape)

    @property
    def scales(self) -> Array:
        """Each series' root mean square, noise included. A period's weight falls with its noise."""
        variances = self.variances + np.nanmedian(self.variances) + c.TINY
        weights = np.where(np.isfinite(self.values + variances), 1 / variances, 0)
        return np.asarray(
            np.sqrt(np.nansum(weights * (self.values**2 + self.variances), axis=1) / weights.sum(axis=1)) + c.ROUNDING
        )

    def given(self, group: str, *parts: NormalPriors) -> "LogLiftForecast":
        wobble = np.diag(np.repeat((c.WOBBLE * c.SIZES[0] * self.scales) ** 2, self.observed))
        seen = Measurements.of_periods(self.values, self.noise + wobble, self.horizon, c.MOST_ROWS // len(self.values))
        adding = np.tile(np.eye(self.observed), len(self.values))
        variances = np.diag(adding @ np.nan_to_num(self.noise + wobble) @ adding.T)
        turns = Turns(group, np.isfinite(self.values + self.variances).all(axis=0) / variances.clip(c.TINY**2))
        return LogLiftForecast(parts[0].given(seen, *parts[1:]), turns, self.horizon, self.scales)

    def by_shapes(self, group: str, week: int | None, *added: NormalPriors) -> "LogLiftForecast":
        """For one series."""
        [scale] = self.scales
        shapes, size = (
            judged_by_size(lift_priors(group, self.observed, self.horizon), group, scale),
            np.full(self.horizon, scale),
        )
        return self.given(group, shapes.times(size), *weekday_priors(week, size), *added)


@dataclass(frozen=True)
class LogLiftForecast:
    posteriors: PathPosteriors
    turns: Turns
    horizon: int
    scales: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(2, count, series, periods): mirrored pairs, in a random order."""
        chosen = rng.permutation(stratified_choice(self.posteriors.weights, count))
        centres, deviations = (each.reshape(count, -1, self.horizon) for each in self.posteriors.draw(chosen, rng))
        turns = self.turns.draw(centres.sum(axis=1) ** 2 + deviations.sum(axis=1) ** 2, rng)
        deviations += turns[:, None] / centres.shape[1]
        return np.array([centres + deviations, centres - deviations]).clip(-c.FAR, c.FAR)
