"""The effects that the observed periods show."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.moments import UNITS_PER_SLOPE
from app.stats.data.paths import Paths, Resampled
from app.stats.data.sample import Sample


@dataclass(frozen=True)
class EffectSeries:
    """Periods 1 to T_E: all that a model of the effect's course needs to know of the data."""

    effects: Array  # NaN where a period has none
    covariance: Array
    control: Array  # the control's means
    control_covariance: Array

    @classmethod
    def of(cls, observed: Resampled) -> "EffectSeries":
        whole, noise = observed.whole, observed.deviations
        return cls(whole.effects, np.cov(noise.effects.T), whole.control, np.cov(noise.control.T))

    @property
    def known(self) -> Array:
        return np.asarray(np.isfinite(self.effects + np.diag(self.covariance)))

    @property
    def std_error(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def baseline_slopes(sample: Sample, design: Design) -> Array | None:
    """Of every column on the pre-treatment ones, within the arms. None if there are none, or too many for the units."""
    draws = sum(np.count_nonzero(arm.group.buckets.reached.count) for arm in sample.arms)
    if not 0 < UNITS_PER_SLOPE * len(design.before) <= draws:
        return None
    pooled = sample.pooled
    slopes: Array = pooled.regress(np.arange(pooled.mean.shape[1]), on=design.before).slopes[0]
    return slopes


def adjusted_means(sample: Sample, design: Design, slopes: Array | None) -> tuple[Array, Array]:
    """Every column's mean in each arm.

    With `slopes` b, both arms are moved to their common pre-treatment means (CUPED): ȳ_arm − (x̄_arm − x̄)·b.
    """
    control, treated = sample.control.mean, sample.treated.mean
    if slopes is None:
        return control, treated
    imbalance = (treated - control)[:, design.before] @ slopes
    treated_share = (sample.treated.count / (sample.control.count + sample.treated.count))[:, None]
    return control + treated_share * imbalance, treated - (1 - treated_share) * imbalance


def observed_paths(sample: Sample, design: Design, slopes: Array | None = None) -> Paths:
    """Each arm's outcome in periods 1 to T_E."""
    return Paths(*map(design.observed_outcome, adjusted_means(sample, design, slopes)))
