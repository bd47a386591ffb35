"""Weighs the surrogate models against the curves of the effect, by their evidence inside the observed window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from app.stats.arrays import Array
from app.stats.curves import Curves, fit_curves
from app.stats.mixture import Mixture

# One step says little about many, so one-step evidence counts for half.
TEMPER = 0.5
# A surrogate model's odds against the curves, by whether it predicted each arm's own mean inside the window.
ODDS = {"held": 1.0, "untested": 0.5, "missed": 0.2}
MISS = 3.0  # standard errors
TINY = 1e-9  # of the effects' size


@dataclass(frozen=True)
class Rival:
    """A surrogate model. In each array, the first row is the whole sample's and the rest are replicates."""

    name: str
    forecast: Array  # (rows, periods after T_E and the cumulative effect)
    errors: Array  # (rows, arms, the latest observed periods): predicted one period ahead, less what was seen


@dataclass(frozen=True)
class Candidate:
    name: str
    weight: float
    estimate: Array  # periods after T_E, then the cumulative effect
    lower: Array
    upper: Array
    miss: float  # at period T_E from the earlier ones, in standard errors; NaN if untested
    is_curve: bool


@dataclass(frozen=True)
class Blend:
    forecast: Mixture  # periods after T_E, then the cumulative effect
    candidates: list[Candidate]
    effects: Array  # observed
    noise: Array  # their sampling covariance
    control: Array
    scale: float

    @property
    def surrogate_weight(self) -> float:
        return sum(candidate.weight for candidate in self.candidates if not candidate.is_curve)


def blend(effects: Array, noise: Array, control: Array, rivals: list[Rival], horizon: int, level: float) -> Blend:
    scale = float(np.sqrt((effects**2 + np.diag(noise)).mean()))
    curves = fit_curves(effects / scale, noise / scale**2, control, horizon)
    odds = np.array([0, *(_log_odds(rival, curves, scale) for rival in rivals)])
    curve_share, *shares = softmax(odds)
    own = curves.forecast.scaled(scale)
    surprise = float(ndtri(curves.last_step.below(effects[-1] / scale).clip(1e-15, 1 - 1e-15)))
    parts, candidates = [Mixture(own.weights * curve_share, own.means, own.spreads)], []
    for rival, share in zip(rivals, shares, strict=True):
        spread = np.maximum(rival.forecast[1:].std(axis=0, ddof=1), TINY * scale)
        if _record(rival, scale) != "held":  # then it has model error too, taken to be like the curves'
            spread = np.sqrt(spread**2 + (own.weights * own.spreads**2).sum(axis=0))
        margin, last = ndtri((1 + level) / 2) * spread, np.diff(rival.errors[..., -1:], axis=1).ravel()
        miss = float(abs(last[0]) / max(last[1:].std(), TINY * scale)) if len(last) else np.nan
        estimate = rival.forecast[0]
        candidates.append(Candidate(rival.name, share, estimate, estimate - margin, estimate + margin, miss, False))
        if share:
            parts.append(Mixture(np.array([[share]]), estimate[None], spread[None]))
    for family in dict.fromkeys(curves.families):
        members = curves.families == family
        if weight := own.weights[members].sum():
            part = Mixture(own.weights[members] / weight, own.means[members], own.spreads[members])
            miss = abs(surprise) if len(effects) > 2 else np.nan
            candidates.append(
                Candidate(str(family), weight * curve_share, part.mean, *part.interval(level), miss, True)
            )
    whole = Mixture(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))
    return Blend(whole, candidates, effects, noise, control, scale)


def _record(rival: Rival, scale: float) -> str:
    if not rival.errors.size:
        return "untested"
    return "held" if (np.abs(rival.errors[0]) <= MISS * rival.errors[1:].std(axis=0) + 1e-6 * scale).all() else "missed"


def _log_odds(rival: Rival, curves: Curves, scale: float) -> float:
    forecast, errors = rival.forecast[:, :-1] / scale, rival.errors / scale
    variance = forecast[1:].var(axis=0).sum() + TINY**2
    curve_variance = (curves.forecast.spread[:-1] ** 2).sum()
    tests, record = errors.shape[2], _record(rival, scale)

    error = errors[:, 1] - errors[:, 0]
    error_variance = error[1:].var(axis=0) + TINY**2
    evidence = -(error[0] ** 2 / error_variance + np.log(error_variance)).sum() / 2
    evidence -= curves.log_evidence[-1] - curves.log_evidence[-1 - tests]
    # A noisy forecast always counts for less. A sharp one counts for more only if its law has held.
    sharpness = np.log(curve_variance / variance)
    sharpness = sharpness if record == "held" else min(sharpness, 0)
    distance = ((forecast[0] - curves.forecast.mean[:-1]) ** 2).sum() / (curve_variance + variance)
    log_odds = np.log(ODDS[record]) + TEMPER * evidence + sharpness - np.log1p(distance)
    return float(log_odds) if np.isfinite(log_odds + rival.forecast[:, -1].var()) else -np.inf
