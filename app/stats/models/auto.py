"""The default model, whose intervals include model error. Its parts are in `app.stats.auto`."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from app.stats.arrays import Array, divide
from app.stats.auto.blend import Blend, blend
from app.stats.auto.evidence import Evidence
from app.stats.auto.gathering import gather
from app.stats.data.design import Design
from app.stats.data.effects import baseline_slopes, observed_paths
from app.stats.data.paths import Paths
from app.stats.data.sample import Pair, Sample
from app.stats.inference.forecast import Band, Forecast, Interval
from app.stats.inference.intervals import bootstrap_forecast
from app.stats.inference.resampling import Refitter
from app.stats.models.base import Diagnosis, Forecaster, Model
from app.stats.models.linear import Linear


@dataclass(frozen=True, kw_only=True)
class Auto(Model):
    """effect_t = control_t × lift_t, averaged over hypotheses about the lift by how well each explains the data.

    The lift takes a shape of its own, or follows a surrogate's, or the paper's linear law holds.
    """

    name: Literal["auto"] = "auto"

    fewest_replicates: ClassVar[int] = 100  # the weights, and so the estimates, rest on them
    adjusts_for_baseline: ClassVar[bool] = True
    keeps_incomplete_units: ClassVar[bool] = True

    def fit(self, sample: Sample, design: Design) -> Forecaster:
        return FittedAuto(baseline_slopes(sample, design))


@dataclass(frozen=True)
class FittedAuto(Forecaster):
    baseline_slopes: Array | None

    def paths(self, sample: Sample, design: Design) -> Paths:
        """The observed periods alone."""
        return observed_paths(sample, design, self.baseline_slopes)

    def forecast(self, pair: Pair, design: Design, refitter: Refitter, level: float) -> Forecast:
        return forecast_from(gather(pair, design, self.baseline_slopes, refitter), design.horizon, level)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """The blend weighs a recursion that explodes down, so that is a figure here and no warning."""
        fits = min(arm.group.buckets.reached_units for arm in sample.arms) >= Linear().regressors(design) + 2
        figures = Linear().diagnose(sample, design).figures if fits else {}
        return Diagnosis(figures | {"adjusted_for": 0 if self.baseline_slopes is None else len(self.baseline_slopes)})


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def forecast_from(evidence: Evidence, horizon: int, level: float) -> Forecast:
    seen = bootstrap_forecast(evidence.outcome, evidence.freedom, level)
    # Few units make normal intervals too short; this much more noise makes up for it.
    widening = stdtrit(evidence.freedom, (1 + level) / 2) / ndtri((1 + level) / 2)
    if (mixed := blend(evidence.widened(widening), horizon)) is None:
        return _carried_forward(seen, horizon)
    observed = len(seen.control_mean)
    later, control = _later(mixed, level), mixed.control.mean[observed:]
    has_lift = (
        mixed.control.proportional is not None or np.abs(control) > widening[-1] * 2 * mixed.control.std[observed:]
    )
    lifts = (
        np.where(has_lift, divide(each, np.abs(control)), np.nan) for each in (later.estimate, later.lower, later.upper)
    )
    return Forecast(
        periods=seen.periods.followed_by(later),
        total=Band.of_mixture(mixed.total, level),
        control_mean=np.r_[seen.control_mean, control],
        lift=seen.lift.followed_by(Interval(*lifts)),
        blend=mixed,
    )


def _later(mixed: Blend, level: float) -> Band:
    """The periods after T_E. A share stays between 0 and 1 in the treated arm too."""
    band = Band.of_mixture(mixed.plausible.mixture(), level)
    if not mixed.is_share:
        return band
    control = mixed.control.mean[-len(band.estimate) :]
    return replace(band, lower=np.maximum(band.lower, -control), upper=np.minimum(band.upper, 1 - control))


def _carried_forward(seen: Forecast, horizon: int) -> Forecast:
    """For an outcome that is always zero, or has no figure in any period: there is nothing to weigh."""
    steps = horizon - len(seen.control_mean)
    same, unknown = np.full(steps, 0 if seen.periods.exists.any() else np.nan), np.full(steps, np.nan)
    later = Band(same, same, same, same, unknown, unknown)
    return Forecast(
        periods=seen.periods.followed_by(later),
        total=later[0],
        control_mean=np.pad(seen.control_mean, (0, steps), "edge"),
        lift=seen.lift.followed_by(Interval(unknown, unknown, unknown)),
    )
