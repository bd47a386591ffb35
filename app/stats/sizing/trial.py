"""Simulated experiments with a lasting lift, each as the forecaster would see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import xlogy

from app.stats.arrays import Array, divide
from app.stats.data.moments import solve, standardise
from app.stats.data.paths import Paths, Resampled
from app.stats.forecaster import constants as c
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.candidates.hazards import outcome_of, survival_of
from app.stats.forecaster.observations import Chain, EventForm, UnitEvidence
from app.stats.inference.trust import FEW_UNITS
from app.stats.sizing.untreated import Untreated

Through = Literal["frequency", "worth"]
REPLICATES = Auto.default_replicates  # The drivers allow for how many there are.
RIDGE = 1e-8


@dataclass(frozen=True)
class Trial:
    """The series are the outcome's metrics, then its drivers, and last the active share if that is `None`."""

    untreated: Untreated
    names: tuple[str | None, ...]
    lift: float
    through: Through
    shares: tuple[float, float]  # Of all the units: the control's, and the treated arm's.
    enters: bool  # If so, a size is the units that enter in each period.
    fewest_units: float = 0  # With fewer in the smaller arm, a readout doubts its intervals and does not ship.
    is_ratio: bool = False
    is_share: bool = False
    event: EventForm | None = None
    has_chain: bool = False
    idle_chance: Array | None = None  # In the history's periods.

    @cached_property
    def means(self) -> Array:
        """(arms, periods 1 to T, series)"""
        control = self.untreated.means[self.untreated.before :]
        if self.event:
            survival = survival_of(control[:, 0], self.event)
            final = (
                survival[-1] * (1 + self.lift) if self.event == "until" else 1 - (1 - survival[-1]) * (1 + self.lift)
            )
            ratio = np.log(final) / np.log(survival[-1])
            return np.array([control, outcome_of(survival**ratio, self.event)[:, None]])
        factors = np.ones(control.shape)
        factors[:, : 1 if self.is_ratio or self.through == "worth" else None] += self.lift
        if self.names[-1] is None and self.through == "frequency":
            # Of a lift in a count's rate, this share shows as more active units.
            idle = self._idle_chances.clip(0, 1 - c.ROUNDING)
            # It is the share of the active who act just once, which a mean count near 1 holds up.
            counts = divide(control[:, min(1, len(self.names) - 2)], control[:, -1], otherwise=0)
            at_least = np.where(counts > 1 - c.ROUNDING, 2 - counts, 0)
            factors[:, -1] **= np.maximum(-xlogy(idle, idle) / (1 - idle), at_least)
        treated = control + np.abs(control) * (factors - 1)
        return np.array([control, treated])

    def units(self, size: float, observed: int) -> Array:
        """How many have been seen in each period, in all the arms."""
        return size * (np.arange(observed, 0, -1) if self.enters else np.ones(observed))

    def smallest(self, observed: int) -> float:
        """The least size at which a readout can ship."""
        return max(FEW_UNITS, self.fewest_units / float(self.units(1, observed)[0])) / min(self.shares)

    def noise(self, rng: np.random.Generator, observed: int) -> Array:
        """(arms, periods, series): the errors in one experiment's means, at a size of 1."""
        return np.asarray(self._coloured(rng.standard_normal((1, 2, observed, len(self.names))))[0])

    def courses(self, rng: np.random.Generator, count: int, last: int) -> Iterator[tuple[float, Array]]:
        """At each look from period 2: the lift's z-score at a size of 1, and many experiments' noise in its course.

        That noise is in the level and in the slope of each series' lift, as z-scores, with the outcome's level first.
        """
        sums = np.zeros((count, 2, last, len(self.names)))
        for observed in range(1, last + 1):
            news = sums[:, :, 0 if self.enters else observed - 1 : observed]
            news += rng.standard_normal(news.shape)
            if observed > 1:
                z_score, weights = self.contrasts(observed)
                noise = self._coloured(sums[:, :, :observed] / np.sqrt(self.units(1, observed))[:, None])
                yield z_score, noise.reshape(count, -1) @ weights

    def evidence(self, size: float, noise: Array) -> UnitEvidence:
        """`noise` is one experiment's."""
        observed = noise.shape[1]
        means, strays = self.means[:, :observed] + noise / np.sqrt(size), self._replicates(observed) / np.sqrt(size)
        outcome = self.outcome(means)
        if self.is_ratio:
            return UnitEvidence(Resampled(Paths(*outcome), Paths(*self.linearised(strays).swapaxes(0, 1))))
        series = {
            name: Resampled(Paths(*means[..., index]), Paths(*strays[..., index].swapaxes(0, 1)))
            for index, name in enumerate(self.names)
        }
        order = [*self.names[-1:] * (self.names[-1] is None), *filter(None, self.names[1:]), self.names[0]]
        idle = None if self.idle_chance is None else self._idle_chances[:observed]
        chain = Chain(order, [series[name] for name in order], idle) if self.has_chain else None
        return UnitEvidence(series[self.names[0]], chain=chain)

    def outcome(self, means: Array) -> Array:
        return divide(means[..., 0], means[..., 1]) if self.is_ratio else means[..., 0]

    def linearised(self, noise: Array) -> Array:
        """The error in each arm's outcome, from those in the series."""
        if not self.is_ratio:
            return noise[..., 0]
        means = self.means[:, : noise.shape[-2]]
        return divide(noise[..., 0] - self.outcome(means) * noise[..., 1], means[..., 1])

    def contrasts(self, observed: int) -> tuple[float, Array]:
        """The z-score and the weights on the noise that `courses` describes, by generalised least squares."""
        root = self._directions(observed)
        basis, root = np.eye(len(root)).reshape(root.shape), root.reshape(len(root), -1)
        signal = np.diff(self.outcome(self.means[:, :observed]), axis=0)[0] * np.sign(self.lift)
        weights, z_scores = [], []
        for series in range(1 if self.is_ratio else len(self.names)):
            effects = np.diff(basis[..., series] if series else self.linearised(basis), axis=1)[:, 0]
            level, noise = self.means[0, :observed, series] if series else signal, root @ effects
            shapes = np.c_[level, level * np.arange(observed)]
            fitted = solve((noise.T @ noise)[None], shapes[None])[0]
            factor = np.linalg.cholesky(shapes.T @ fitted * (1 + RIDGE * np.eye(2)) + 1e-300 * np.eye(2))
            weights.append(np.sign(self.lift) * effects @ np.linalg.solve(factor, fitted.T).T)
            z_scores.append(float(factor[0, 0]))
        return z_scores[0], np.concatenate(weights, axis=1)

    @cached_property
    def _idle_chances(self) -> Array:
        assert self.idle_chance is not None
        horizon = len(self.untreated.means) - self.untreated.before
        return np.pad(self.idle_chance, (0, horizon), "median", stat_length=3)[:horizon]

    @cached_property
    def _root(self) -> Array:
        """Of one unit's covariance in periods 1 to T, after the adjustment that `auto` makes for the pre-periods."""
        width, before, covariance = len(self.names), self.untreated.before, self.untreated.covariance
        earlier, later = np.arange(before * width).reshape(before, width), slice(before * width, None)
        measured = [index for index, name in enumerate(self.names) if name]
        on = np.union1d(earlier[:, : 1 + self.is_ratio], earlier[-1:, measured])
        left = covariance[later, later]
        if before:
            left = (
                left - covariance[later, on] @ solve(covariance[np.ix_(on, on)][None], covariance[None, on, later])[0]
            )
        correlation = standardise(left)[0] + RIDGE * np.eye(len(left))
        return np.asarray(np.sqrt(np.diag(left).clip(0))[:, None] * np.linalg.cholesky(correlation))

    @cached_property
    def _scales(self) -> Array:
        """(arms, periods, series). A count's variance grows with its rate, and a worth's with its square."""
        control, treated = self.means
        growth = np.abs(divide(treated, control, otherwise=1)) ** (2 if self.through == "worth" else 1.5)
        for share in [0] * (self.is_share and not self.is_ratio) + [-1] * (self.names[-1] is None):
            control_variance, treated_variance = (self.means * (1 - self.means))[..., share]
            growth[:, share] = divide(treated_variance, control_variance, otherwise=1).clip(0.1)
        return np.asarray(np.sqrt([np.ones(growth.shape) / self.shares[0], growth / self.shares[1]]))

    def _coloured(self, standard: Array) -> Array:
        """Each period's news is averaged over the units that have reached it, as when `auto` fills the later blanks."""
        observed, width = standard.shape[-2], standard[0, 0].size
        news = standard / np.sqrt(self.units(1, observed))[:, None]
        mixed = news.reshape(-1, width) @ self._root[:width, :width].T
        return np.asarray(mixed.reshape(news.shape) * self._scales[:, :observed])

    def _directions(self, observed: int) -> Array:
        """Independent errors that add up to the noise."""
        width = 2 * observed * len(self.names)
        return self._coloured(np.eye(width).reshape(width, 2, observed, -1))

    def _replicates(self, observed: int) -> Array:
        """Stand-ins for a bootstrap's, which have the noise's covariance exactly."""
        directions = self._directions(observed)
        padding = np.zeros((max(REPLICATES - 2 * len(directions), 0), *directions.shape[1:]))
        replicates = np.concatenate([directions, -directions, padding])
        return np.asarray(replicates * np.sqrt((len(replicates) - 1) / 2))
