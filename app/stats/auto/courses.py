"""Hypotheses about the effect in every period, each with its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from app.stats.arrays import Array
from app.stats.auto.control import ControlForecast, Coupling, forecast_control
from app.stats.auto.gaussian import Posteriors, Prior, Priors
from app.stats.auto.shapes import WOBBLE, lift_priors
from app.stats.data.effects import EffectSeries
from app.stats.priors.beliefs import SIZES, TEMPERS, WILD_DRIFT, Belief

ADDITIVE_ODDS = 0.15  # that the effect does not follow the control's mean, where it could
PRIOR_ODDS = 20  # that this experiment is like the past ones


@dataclass(frozen=True)
class Courses:
    """Normal posteriors of the effect in periods 1 to T."""

    found: Posteriors
    coupling: Coupling
    log_odds: float = 0  # added to the priors' own weights
    # What a surrogate's effect is expected to bring, in each period, with its variance there and in their sum.
    shift: Array | float = 0
    shift_variance: Array | float = 0
    shift_total_variance: float = 0

    @property
    def log_joint(self) -> Array:
        return np.asarray(self.found.log_joint + self.log_odds + np.log(self.coupling.weight))

    @property
    def mean(self) -> Array:
        return np.asarray(self.found.mean + self.shift)


@dataclass(frozen=True)
class Trend:
    """One metric's effect by its own observed periods alone."""

    series: EffectSeries
    control: ControlForecast
    courses: list[Courses]

    @classmethod
    def of(cls, series: EffectSeries, horizon: int, is_share: bool = False) -> "Trend":
        return cls.given(series, forecast_control(series.control, series.control_covariance, horizon, is_share))

    @classmethod
    def given(cls, series: EffectSeries, control: ControlForecast) -> "Trend":
        horizon = len(control.mean)
        additive = Coupling(ADDITIVE_ODDS, np.ones(horizon), np.zeros(horizon))
        couplings = [each for each in (control.proportional, control.on_odds, additive) if each]
        priors, total = lift_priors(len(series.effects), horizon), sum(each.weight for each in couplings)
        courses = [
            Courses(
                priors.times(in_effects(series, each)).given(series.effects, series.covariance), each, -np.log(total)
            )
            for each in couplings
        ]
        return cls(series, control, courses)

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of the effect in periods 1 to T."""
        weights = weights_of(self.courses)
        mean = sum(own @ each.mean for own, each in zip(weights, self.courses, strict=True))
        second = sum(each.found.second_moment(own) for own, each in zip(weights, self.courses, strict=True))
        return np.asarray(mean), np.asarray(second - np.outer(mean, mean))


def as_in_the_past(trend: Trend, beliefs: Sequence[Belief]) -> list[Courses]:
    """The lift of a learnt prior, whose sizes are shares of the control's mean and not of what was seen."""
    coupling = trend.control.proportional
    if not (beliefs and coupling):
        return []
    t = np.arange(1.0, len(coupling.factor) + 1)
    priors = [
        Prior(
            "past experiments", weight * share, [size * belief.shape(t)], [size * belief.drift * drift, size * WOBBLE]
        )
        for belief in beliefs
        for size, weight in zip(SIZES, belief.size_weights, strict=True)
        for share, drift in ((TEMPERS["ordinary"], 1), (TEMPERS["wild"], WILD_DRIFT))
    ]
    past = Priors.of(priors, [np.log(np.minimum.outer(t, t)), np.eye(len(t))]).times(coupling.factor)
    found = past.given(trend.series.effects, trend.series.covariance)
    return [Courses(found, coupling, np.log(PRIOR_ODDS / coupling.weight))]


def in_effects(series: EffectSeries, coupling: Coupling) -> Array:
    """The effect, by period, of a lift as large as the observed ones."""
    seen = coupling.factor[: len(series.effects)][series.known]
    return np.asarray(coupling.factor * series.scale / np.sqrt((seen**2).mean()))


def weights_of(courses: list[Courses]) -> list[Array]:
    log_joints = [each.log_joint[:, -1] for each in courses]
    return np.split(softmax(np.concatenate(log_joints)), np.cumsum([len(each) for each in log_joints])[:-1])


def log_density_of_latest(courses: list[Courses], periods: int) -> float:
    """Of the latest observed effects, given the earlier ones."""
    running = logsumexp(np.concatenate([each.log_joint for each in courses]), axis=0)
    return float(running[-1] - running[-1 - periods])
