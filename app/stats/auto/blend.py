"""Every hypothesis in one mixture, weighted by how well it explains the observed effects."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, softmax

from app.stats.arrays import Array
from app.stats.auto.control import ControlForecast
from app.stats.auto.courses import Courses, Trend, as_in_the_past, weights_of
from app.stats.auto.evidence import Evidence
from app.stats.auto.followers import clear_surrogates, follow
from app.stats.auto.hypotheses import Hypotheses, walk_variances
from app.stats.auto.law import law
from app.stats.data.effects import EffectSeries
from app.stats.mixture import Mixture

TINY = 1e-9  # of the outcome's size
# A share that hardly any unit has left says nothing yet of how the arms will part.
FEW_LEAVERS, UNSEEN_WEIGHT, UNSEEN_STEP = 5, 0.3, 0.25


@dataclass(frozen=True)
class Miss:
    """Of period T_E, from the earlier ones."""

    size: float
    std_errors: float


@dataclass(frozen=True)
class Blend:
    hypotheses: Hypotheses
    trend: Trend
    control: ControlForecast
    is_share: bool
    size: float  # the largest effect so far, less its noise
    miss: Miss
    law_weight: float

    @property
    def series(self) -> EffectSeries:
        return self.trend.series

    @property
    def total(self) -> Mixture:
        """The observed periods count as they were seen."""
        own = self.plausible
        means = np.nansum(self.series.effects) + own.mean.sum(axis=1)
        return Mixture(own.weights / own.weights.sum(), means, np.sqrt(own.total_variance).clip(1e-150))

    @property
    def plausible(self) -> Hypotheses:
        return self.hypotheses.only(self.hypotheses.weights > 0)


@np.errstate(over="ignore", invalid="ignore")
def blend(evidence: Evidence, horizon: int) -> Blend | None:
    """None if no period has an effect, or the outcome is always zero."""
    series = EffectSeries.of(evidence.outcome)
    observed, floor = (
        len(series.effects),
        TINY * np.abs([series.control, series.effects])[:, series.known].max(initial=0),
    )
    series = replace(series, covariance=series.covariance + floor**2 * np.eye(observed))
    if not 0 < series.scale < np.inf:
        return None
    trend, leaders = Trend.of(series, horizon, evidence.is_share), clear_surrogates(evidence, horizon)
    courses = [*trend.courses, *as_in_the_past(trend, evidence.prior), *follow(evidence, trend, leaders)]
    curves = Hypotheses.of(courses, series)
    laws = [law(name, evidence, curves, courses, leaders, series.scale) for name in evidence.recursions]

    # Each weight is a share against the curves alone; as odds they can be set side by side.
    odds = np.array([1, *(each.weights[0] / max(1 - each.weights[0], TINY) for each in laws)])
    unseen = _unseen(series, horizon, evidence.is_share)
    curve_share, *shares = odds / odds.sum() * (1 - UNSEEN_WEIGHT if unseen else 1)
    laws = [replace(each, weights=np.array([share])) for each, share in zip(laws, shares, strict=True)]
    curves = replace(curves, weights=curves.weights / curves.weights.sum() * curve_share)
    hypotheses = Hypotheses.join([*laws, curves, *unseen])
    control = _control(trend.control, evidence, dict(zip(evidence.recursions, shares, strict=True)))
    if evidence.is_share:
        later = control.mean[observed:]
        hypotheses = replace(hypotheses, mean=hypotheses.mean.clip(-later, 1 - later))
    smoothed = sum(own @ each.mean[:, :observed] for each, own in zip(courses, weights_of(courses), strict=True))
    size, law_weight = float(np.abs(smoothed).max()), float(sum(shares))
    return Blend(hypotheses, trend, control, evidence.is_share, size, _miss(courses), law_weight)


def _unseen(series: EffectSeries, horizon: int, is_share: bool) -> list[Hypotheses]:
    gone, observed = 1 - series.control[-1], len(series.effects)
    if not (is_share and gone < 0.5 and gone**2 <= FEW_LEAVERS * series.control_covariance[-1, -1] + TINY):
        return []
    variance, total = walk_variances(np.full(horizon - observed, UNSEEN_STEP), observed)
    return [Hypotheses.single("not_begun", UNSEEN_WEIGHT, 0 * variance, variance, total)]


def _control(own: ControlForecast, evidence: Evidence, shares: dict[str, float]) -> ControlForecast:
    """The linear model forecasts the control too, and has the same say in it."""
    mean = own.mean.copy()
    for name, share in shares.items():
        later = evidence.recursions[name].later.whole.control
        if share:
            mean[-len(later) :] += share * (later - own.mean[-len(later) :])
    return replace(own, mean=mean.clip(0, 1) if evidence.is_share else mean)


def _miss(courses: list[Courses]) -> Miss:
    if courses[0].log_joint.shape[1] < 2:
        return Miss(0, 0)
    weights = softmax(np.concatenate([each.log_joint[:, :-1][:, -1] for each in courses]))
    surprise: Array = np.concatenate([each.found.surprise[:, -1] for each in courses])
    stds = np.concatenate([each.found.last_std for each in courses])
    below = Mixture(weights, -surprise, np.ones(len(weights))).below(0)
    return Miss(abs(float(weights @ (surprise * stds))), abs(float(ndtri(below.clip(1e-15, 1 - 1e-15)))))
