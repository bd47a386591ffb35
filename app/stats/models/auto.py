"""The default model: the surrogate model and curves of the effect, blended, with model error in the interval."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from app.stats.arrays import Array, divide
from app.stats.blend import Blend, SurrogateForecast, blend
from app.stats.design import Design
from app.stats.effects import EffectSeries, baseline_slopes, observed_paths
from app.stats.forecast import Band, Forecast, Interval
from app.stats.inference.effective import calibrate
from app.stats.inference.intervals import bootstrap_forecast
from app.stats.inference.resampling import Bootstrap, Refitter, Statistic
from app.stats.mixture import Mixture
from app.stats.models.base import Diagnosis, Forecaster, Model
from app.stats.models.linear import Linear
from app.stats.paths import Paths, Resampled
from app.stats.sample import Pair, Sample

BACKTESTS = 3


@dataclass(frozen=True, kw_only=True)
class Auto(Model):
    """A mixture of `linear` and of curves of the observed effects; `app.stats.blend` gives the weights."""

    name: Literal["auto"] = "auto"

    fewest_replicates: ClassVar[int] = 100  # the weights, and so the estimates, rest on them
    adjusts_for_baseline: ClassVar[bool] = True
    keeps_incomplete_units: ClassVar[bool] = True

    def fit(self, sample: Sample, design: Design) -> Forecaster:
        large_enough = min(arm.group.buckets.reached_units for arm in sample.arms) >= Linear().regressors(design) + 2
        return FittedAuto(baseline_slopes(sample, design), large_enough)


@dataclass(frozen=True)
class FittedAuto(Forecaster):
    baseline_slopes: Array | None
    fits_surrogates: bool

    def paths(self, sample: Sample, design: Design) -> Paths:
        """The observed periods alone."""
        return observed_paths(sample, design, self.baseline_slopes)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def forecast(self, pair: Pair, design: Design, refitter: Refitter, level: float) -> Forecast:
        models = {"linear": Linear()}
        if design.observed > 2:
            models["linear_one_lag"] = Linear(lags=1)
        statistics: dict[str, Statistic] = {"observed": partial(self.paths, design=design)}
        for name, model in models.items():
            statistics[name] = partial(self._later, model, design)
            if design.observed > 2:
                statistics[f"{name} errors"] = partial(one_step_errors, model, design, BACKTESTS)
        refits = refitter.bootstrap_all(list(statistics.values()), Bootstrap(pair, design.seed))
        calibration = calibrate(pair, design)
        found = dict(zip(statistics, map(calibration.apply, refits), strict=True))

        seen = bootstrap_forecast(found["observed"], calibration.freedom, level)
        # Few units make normal intervals too short; this much more noise makes up for it.
        widening = stdtrit(calibration.freedom[-1], (1 + level) / 2) / ndtri((1 + level) / 2)
        found = {name: paths.widened(widening) for name, paths in found.items()}
        observed = found["observed"]
        series = EffectSeries.of(observed)
        if not 0 < series.scale < np.inf:
            return _carried_forward(seen, design.steps, series.scale * 0)

        surrogates = []
        for name in models:
            totals = observed.deviations.effects.sum(axis=1) + found[name].deviations.effects.sum(axis=1)
            surrogates.append(SurrogateForecast(name, found[name], totals.std(ddof=1), found.get(f"{name} errors")))
        mixed = blend(series, surrogates, design.horizon, level)
        return _extended(seen, mixed, *_later_control(observed, surrogates, mixed), level)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """The blend weighs a recursion that explodes down, so that is a figure here and no warning."""
        figures = Linear().diagnose(sample, design).figures if self.fits_surrogates else {}
        return Diagnosis(figures | {"adjusted_for": 0 if self.baseline_slopes is None else len(self.baseline_slopes)})

    def _later(self, model: Linear, design: Design, sample: Sample) -> Paths:
        later = model.predict_both(sample, design)
        return later if self.fits_surrogates else Paths(later.control * np.nan, later.treated * np.nan)


def one_step_errors(model: Forecaster, design: Design, periods: int, sample: Sample) -> Paths:
    """In the latest observed periods: what the model predicts from the earlier ones, less what was seen."""
    first = max(2, design.observed - periods)
    ahead = [model.predict_both(sample, design.cut(cut, cut + 1)) for cut in range(first, design.observed)]
    return Paths.join(ahead, axis=1) - observed_paths(sample, design).during(slice(first, None))


def _later_control(observed: Resampled, surrogates: list[SurrogateForecast], mixed: Blend) -> tuple[Array, Array]:
    """The control's mean after T_E, and its standard error. The curves hold it at its recent level."""
    recent = observed.during(slice(len(observed.whole.control) // 2, None))
    ones = np.ones(len(mixed.periods.mean)) * (1 - mixed.surrogate_weight)
    mean, noise = recent.whole.control.mean() * ones, recent.deviations.control.mean(axis=1, keepdims=True) * ones
    for candidate, surrogate in zip(mixed.candidates, surrogates, strict=False):
        if candidate.weight:
            mean += candidate.weight * surrogate.later.whole.control
            noise += candidate.weight * surrogate.later.deviations.control
    return mean, noise.std(axis=0)


def _band(mixture: Mixture, level: float) -> Band:
    below = mixture.below(0)
    return Band(mixture.mean, *mixture.interval(level), mixture.std, 2 * np.minimum(below, 1 - below).clip(0))


def _extended(seen: Forecast, mixed: Blend, control: Array, control_error: Array, level: float) -> Forecast:
    """The observed periods, then the blend's."""
    later = _band(mixed.periods, level)
    lift, lower, upper = (divide(values, np.abs(control)) for values in (later.estimate, later.lower, later.upper))
    unsure = ndtri((1 + level) / 2) * divide(control_error, np.abs(control))
    below, above = np.hypot([lift - lower, upper - lift], lift * unsure) / (1 - unsure**2)
    return Forecast(
        periods=seen.periods.followed_by(later),
        total=_band(mixed.total, level),
        control_mean=np.r_[seen.control_mean, control],
        lift=seen.lift.followed_by(Interval(*np.where(unsure < 1, [lift, lift - below, lift + above], np.nan))),
        blend=mixed,
    )


def _carried_forward(seen: Forecast, steps: int, value: float) -> Forecast:
    """For effects that are all exactly zero with no noise, or do not exist: there is nothing to weigh."""
    same, unknown = np.full(steps, value), np.full(steps, np.nan)
    later = Band(same, same, same, same, unknown)
    return Forecast(
        periods=seen.periods.followed_by(later),
        total=later[0],
        control_mean=np.pad(seen.control_mean, (0, steps), "edge"),
        lift=seen.lift.followed_by(Interval(unknown, unknown, unknown)),
    )
