"""Weighs the surrogate models against the curves of the effect, by their evidence inside the observed window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from app.stats.arrays import Array
from app.stats.curves import Curves, fit_curves
from app.stats.effects import EffectSeries
from app.stats.mixture import Mixture
from app.stats.paths import Resampled

# One step says little about many, so one-step evidence counts for half.
TEMPER = 0.5
# A surrogate model's odds against the curves, by whether it predicted each arm's own mean inside the window.
ODDS = {"held": 1.0, "untested": 0.5, "missed": 0.2}
MISS = 3.0  # standard errors
TINY = 1e-9  # of the effects' size


@dataclass(frozen=True)
class SurrogateForecast:
    name: str
    later: Resampled  # the periods after T_E
    total_std: float  # of the cumulative effect
    errors: Resampled | None  # in the latest observed periods: predicted one period ahead, less what was seen


@dataclass(frozen=True)
class Candidate:
    name: str
    weight: float
    periods: Array  # after T_E
    lower: float  # at the horizon
    upper: float
    miss: float  # at period T_E from the earlier ones, in standard errors; NaN if untested
    is_curve: bool


@dataclass(frozen=True)
class Blend:
    periods: Mixture  # after T_E
    total: Mixture
    candidates: list[Candidate]
    series: EffectSeries

    @property
    def surrogate_weight(self) -> float:
        return sum(candidate.weight for candidate in self.candidates if not candidate.is_curve)


def blend(series: EffectSeries, surrogates: list[SurrogateForecast], horizon: int, level: float) -> Blend:
    scale = series.scale
    curves = fit_curves(series.effects / scale, series.covariance / scale**2, series.control, horizon)
    curve_share, *shares = softmax([0, *(_log_odds(each, curves, scale) for each in surrogates)])
    own_periods, own_total = curves.periods.scaled(scale), curves.total.scaled(scale)
    periods = [own_periods.reweighted(own_periods.weights * curve_share)]
    totals = [own_total.reweighted(own_total.weights * curve_share)]
    candidates = []
    for surrogate, share in zip(surrogates, shares, strict=True):
        estimate = surrogate.later.whole.effects
        std = np.maximum(surrogate.later.deviations.effects.std(axis=0, ddof=1), TINY * scale)
        total_std = np.maximum(surrogate.total_std, TINY * scale)
        if _record(surrogate, scale) != "held":  # then it has model error too, taken to be like the curves'
            std, total_std = np.hypot(std, _within(own_periods)), np.hypot(total_std, _within(own_total))
        margin = ndtri((1 + level) / 2) * std[-1]
        bounds = estimate[-1] - margin, estimate[-1] + margin
        candidates.append(Candidate(surrogate.name, share, estimate, *bounds, _miss(surrogate, scale), False))
        if share:
            periods.append(Mixture(np.array([[share]]), estimate[None], std[None]))
            totals.append(Mixture(*np.array([[share], [estimate.sum() + series.effects.sum()], [total_std]])))

    surprise = abs(float(ndtri(curves.last_step.below(series.effects[-1] / scale).clip(1e-15, 1 - 1e-15))))
    miss = surprise if len(series.effects) > 2 else np.nan
    for family in dict.fromkeys(curves.families):
        members = curves.families == family
        if weight := own_periods.weights[members].sum():
            part = Mixture(own_periods.weights[members] / weight, own_periods.means[members], own_periods.stds[members])
            lower, upper = part.interval(level)
            candidates.append(Candidate(str(family), weight * curve_share, part.mean, lower[-1], upper[-1], miss, True))
    return Blend(Mixture.join(periods), Mixture.join(totals), candidates, series)


def _within(mixture: Mixture) -> Array:
    return np.asarray(np.sqrt((mixture.weights * mixture.stds**2).sum(axis=0)))


def _miss(surrogate: SurrogateForecast, scale: float) -> float:
    if (errors := surrogate.errors) is None:
        return np.nan
    return float(abs(errors.whole.effects[-1]) / max(errors.deviations.effects[:, -1].std(), TINY * scale))


def _record(surrogate: SurrogateForecast, scale: float) -> str:
    if (errors := surrogate.errors) is None:
        return "untested"
    arms = (errors.whole.control, errors.deviations.control), (errors.whole.treated, errors.deviations.treated)
    held = all((np.abs(error) <= MISS * noise.std(axis=0) + 1e-6 * scale).all() for error, noise in arms)
    return "held" if held else "missed"


def _log_odds(surrogate: SurrogateForecast, curves: Curves, scale: float) -> float:
    """log ODDS + TEMPER · log(its one-step likelihood ÷ the curves') + log(V_c ÷ V) − log(1 + d² ÷ (V_c + V)).

    V and V_c are its variance and the curves', summed over the later periods, and d is the distance between them.
    """
    variance = surrogate.later.deviations.effects.var(axis=0).sum() / scale**2 + TINY**2
    curve_variance = (curves.periods.std**2).sum()
    record, evidence = _record(surrogate, scale), 0.0
    if errors := surrogate.errors:
        error = errors.whole.effects / scale
        error_variance = errors.deviations.effects.var(axis=0) / scale**2 + TINY**2
        evidence = -(error**2 / error_variance + np.log(error_variance)).sum() / 2
        evidence -= curves.log_evidence[-1] - curves.log_evidence[-1 - len(error)]
    # A noisy forecast always counts for less. A sharp one counts for more only if its law has held.
    sharpness = np.log(curve_variance / variance)
    sharpness = sharpness if record == "held" else min(sharpness, 0)
    distance = ((surrogate.later.whole.effects / scale - curves.periods.mean) ** 2).sum() / (curve_variance + variance)
    log_odds = np.log(ODDS[record]) + TEMPER * evidence + sharpness - np.log1p(distance)
    return float(log_odds) if np.isfinite(log_odds + surrogate.total_std) else -np.inf
