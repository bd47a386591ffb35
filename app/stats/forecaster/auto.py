"""The default model, whose intervals include model error."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.effects import EffectSeries, baseline_slopes, observed_paths
from app.stats.data.paths import Paths
from app.stats.data.sample import Pair, Sample
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.billing import BillingEvidence
from app.stats.forecaster.blend import Blend, blend
from app.stats.forecaster.candidates import CANDIDATES
from app.stats.forecaster.gathering import gather
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.posterior import Posterior
from app.stats.forecaster.structure import event_form, is_share
from app.stats.inference.distribution import Distribution
from app.stats.inference.effective import calibrate
from app.stats.inference.forecast import Band, Forecast, Interval
from app.stats.inference.intervals import bootstrap_forecast
from app.stats.inference.resampling import Refitter
from app.stats.models.base import Diagnosis, Forecaster, Model
from app.stats.models.linear import Linear


@dataclass(frozen=True)
class BlendedForecast(Forecast):
    blend: Blend
    summed: Posterior  # Of the two totals, with the observed periods as they were seen.


def blend_of(forecast: Forecast) -> Blend | None:
    return forecast.blend if isinstance(forecast, BlendedForecast) else None


@dataclass(frozen=True, kw_only=True)
class Auto(Model):
    """effect_t = control_t × lift_t, averaged over hypotheses about the lift by how well each explains the data."""

    name: Literal["auto"] = "auto"
    prior: LearntPrior | None = None
    history: Array | None = None  # The outcome's means among earlier, untreated units, from period 1.
    billing: BillingEvidence | None = None  # Of the arm that is being fitted.

    fewest_replicates: ClassVar[int] = 100  # The weights, and so the estimates, rest on them.
    works_on_readings: ClassVar[bool] = True
    adjusts_for_baseline: ClassVar[bool] = True
    keeps_incomplete_units: ClassVar[bool] = True

    def fit(self, sample: Sample, design: Design) -> "FittedAuto":
        return FittedAuto(self, baseline_slopes(sample, design))


@dataclass(frozen=True)
class FittedAuto(Forecaster):
    model: Auto
    baseline_slopes: Array | None

    def paths(self, sample: Sample, design: Design) -> Paths:
        """The observed periods alone."""
        return observed_paths(sample, design, self.baseline_slopes)

    def forecast(self, pair: Pair, design: Design, refitter: Refitter, level: float) -> Forecast:
        return forecast_from(*self.observe(pair, design, refitter, level), level, design)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def observe(self, pair: Pair, design: Design, refitter: Refitter, level: float) -> tuple[Observations, Forecast]:
        """The observations, and the observed periods as a result reports them."""
        calibration = calibrate(pair, design)
        units = gather(pair, design, self.baseline_slopes, refitter, calibration, with_linear=not self.model.billing)
        # Few units make normal intervals too short, and this much more noise makes up for it.
        widened = units.widened(stdtrit(calibration.freedom, (1 + level) / 2) / ndtri((1 + level) / 2))
        observations = Observations(
            EffectSeries.of(widened.outcome),
            design.horizon,
            is_share=is_share(whole := pair.whole(), design),
            period_days=design.period_days,
            prior=self.model.prior,
            units=widened,
            billing=self.model.billing,
            event=event_form(whole, design),
            history=self.model.history,
        )
        return observations, bootstrap_forecast(units.outcome, calibration.freedom, level, design.total_weights)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """The blend weighs a recursion that explodes down, so that is a figure here and no warning."""
        fits = min(arm.group.buckets.reached_units for arm in sample.arms) >= Linear().regressors(design) + 2
        figures = Linear().diagnose(sample, design).figures if fits else {}
        return Diagnosis(figures | {"adjusted_for": 0 if self.baseline_slopes is None else len(self.baseline_slopes)})


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def forecast_from(observations: Observations, seen: Forecast, level: float, design: Design) -> Forecast:
    """Continues the observed periods with the posterior's."""
    if (mixed := blend(observations, CANDIDATES, design.seed)) is None:
        return _carried_forward(seen, observations.horizon)
    posterior, later = mixed.posterior, slice(observations.observed, None)
    effects, control = Band.of(posterior.effect(later), level), mixed.control_mean[later]
    if observations.is_share:
        effects = replace(effects, lower=effects.lower.clip(-control), upper=effects.upper.clip(max=1 - control))
    lowest = Distribution.of_draws(posterior.control[:, later], posterior.weights).quantile((1 - level) / 2)
    readings = observations.readings
    has_lift = np.where(readings.base is None if readings else lowest > observations.control.resolution, 1, np.nan)
    sizes = np.abs(np.r_[seen.control_mean, control])
    if not (observations.control.keeps_sign or observations.billing):  # Its noise cannot cancel, and is left out.
        posterior = replace(posterior, control=np.broadcast_to(sizes, posterior.control.shape))
    summed = posterior.as_seen(observations.series, np.random.default_rng([design.seed, 1])).summed(
        design.total_weights
    )
    totals = seen.totals if readings else Band.of(summed.effect(), level)
    control_totals = design.total_weights @ np.where(np.isnan(np.r_[seen.periods.estimate, control]), 0, sizes)
    # An estimate of a lift is the effect's over the control's, as a reader would work it out.
    lifts = replace(posterior.lift(later), mean=divide(effects.estimate, sizes[later]))
    total_lifts = replace(summed.lift(), mean=divide(totals.estimate, control_totals))
    has_total_lift = 1 if observations.control.keeps_sign or observations.billing else has_lift.prod()
    return BlendedForecast(
        periods=seen.periods.followed_by(effects),
        totals=totals,
        control_mean=np.r_[seen.control_mean, control],
        lift=seen.lift.followed_by(Interval(*has_lift * np.array([lifts.mean, *lifts.interval(level)]))),
        total_lifts=Interval(*has_total_lift * np.array([total_lifts.mean, *total_lifts.interval(level)])),
        lift_on={"horizon": lifts[-1], "total": total_lifts[1]},
        blend=mixed,
        summed=summed,
    )


def _carried_forward(seen: Forecast, horizon: int) -> Forecast:
    """For an outcome that is always zero, or has no figure in any period, there is nothing to weigh."""
    steps = horizon - len(seen.control_mean)
    same, unknown = np.full(steps + 2, 0 if seen.periods.exists.any() else np.nan), np.full(steps + 2, np.nan)
    later = Band(same, same, same, same, unknown, unknown)
    return replace(
        seen,
        periods=seen.periods.followed_by(later[2:]),
        totals=later[:2],
        control_mean=np.pad(seen.control_mean, (0, steps), "edge"),
        lift=seen.lift.followed_by(Interval.unknown(steps)),
        total_lifts=Interval.unknown(2),
    )
