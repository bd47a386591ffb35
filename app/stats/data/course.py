"""One arm's outcome from period to period, with its noise, whatever the layout and the model."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.readings import Readings
from app.stats.data.sample import Arm


@dataclass(frozen=True)
class Course:
    mean: Array  # (periods,), NaN where there is none
    covariance: Array

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, arm: Arm, design: Design) -> "Course":
        """The noise is the scatter of the buckets, so it allows for clusters."""
        buckets, weights = arm.group.buckets, arm.weights.T
        below = buckets.totals(design.denominator_columns) if design.ratio else buckets.count[:, None]
        mean = design.observed_outcome(arm.mean[0])
        scores = divide(weights * (buckets.totals(design.outcome_columns) - mean * below), (weights * below).sum(0))
        return cls(mean, scores.T @ scores * len(buckets) / max(len(buckets) - 1, 1))

    @classmethod
    def between(cls, readings: Readings, arm: int) -> "Course":
        """What each period added to the arm's total, per unit. Readings do not give its noise, so that errs high."""
        known = np.flatnonzero(np.isfinite(readings.mean + readings.variance)[arm])
        units, mean, variance = (each[arm, known] for each in (readings.units, readings.mean, readings.variance))
        length, added, entered, scatter = (
            np.diff(each, prepend=0) for each in (known + 1, units * mean, units, units * variance)
        )
        rate, scatter = added / (units * length), np.maximum(scatter, units * variance * length / (known + 1))
        # A total's variance grows with all that its periods share, so the first reading is often the tighter bound.
        like_first = variance[:1] / length[:1] * divide(rate, rate[:1]).clip(1) ** 2
        scatter = np.fmin(scatter, units * length * like_first) + entered * mean**2 * (known > known[:1])
        figures = np.full((2, readings.mean.shape[1]), np.nan)
        figures[:, known] = rate, scatter / (units * length) ** 2
        return cls(figures[0], np.diag(figures[1]))

    def noise_beside(self, other: "Course") -> float:
        """The standard error of the two arms' difference, on average over the periods that have one."""
        covariance = self.covariance + other.covariance
        known = np.isfinite(covariance)
        return float(np.sqrt(abs(divide(covariance.sum(where=known), known.sum()))))

    @property
    def std_error(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    def during(self, rows: Array) -> "Course":
        return Course(self.mean[rows], self.covariance[np.ix_(rows, rows)])
