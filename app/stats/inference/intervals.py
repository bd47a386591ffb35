"""Intervals from the spread of replicates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from app.stats.arrays import Array, divide, with_total
from app.stats.blend import Blend
from app.stats.sample import Pair


@dataclass(frozen=True)
class Band:
    """Periods 1 to T, then the cumulative effect. A figure that does not exist is NaN."""

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    p_value: Array

    def after(self, observed: "Band") -> "Band":
        """The periods of `observed`, followed by all of this band."""
        return Band(
            *(np.r_[early[:-1], late] for early, late in zip(vars(observed).values(), vars(self).values(), strict=True))
        )

    def part(self, periods: slice | Array) -> "Band":
        return Band(*(values[periods] for values in vars(self).values()))


@dataclass(frozen=True)
class Inferred:
    effect: Band
    control_mean: Array  # periods 1 to T
    relative: Array  # (estimate, lower and upper; periods 1 to T)
    blend: Blend | None = None


def effects_of(paths: Array) -> Array:
    return with_total(paths[..., 1, :] - paths[..., 0, :])


def degrees_of_freedom(pair: Pair) -> float:
    """Welch's figure for the two arms' buckets, if the arms vary alike."""
    groups = pair.control.buckets, pair.treated.buckets
    variances = np.array([1 / group.units for group in groups])
    return float(variances.sum() ** 2 / (variances**2 / [len(group) - 1 for group in groups]).sum())


def deviations(paths: Array, pair: Pair) -> Array:
    """Bootstrap paths about their mean, freed of the bootstrap's (n − 1) / n shrinkage."""
    sizes = np.array([[len(pair.control.buckets)], [len(pair.treated.buckets)]])
    shifted = paths - paths[0]  # so that a constant has no spread at all
    centred: Array = (shifted - shifted.mean(axis=0)) * np.sqrt(sizes / (sizes - 1))
    return centred


def student_band(estimate: Array, std_error: Array, level: float, freedom: float) -> Band:
    margin = stdtrit(freedom, (1 + level) / 2) * std_error
    p_value = 2 * stdtr(freedom, -np.abs(divide(estimate, std_error)))
    return Band(estimate, std_error, estimate - margin, estimate + margin, p_value)


def relative_lift(effect: Array, control: Array, noise: Array, critical: float) -> Array:
    """Fieller's interval for effect / |control|: NaN where the control cannot be told from zero."""
    size = np.abs(control)
    control_noise = divide(noise[:, 0], control)
    effect_noise = divide(noise[:, 1] - noise[:, 0], size)
    factor = critical**2 / (len(noise) - 1)
    lift = divide(effect, size)
    # The roots in r of (lift − r)² = critical² · Var(effect_noise − r · control_noise).
    a = 1 - factor * (control_noise**2).sum(axis=0)
    b = lift - factor * (effect_noise * control_noise).sum(axis=0)
    c = lift**2 - factor * (effect_noise**2).sum(axis=0)
    root = np.sqrt((b**2 - a * c).clip(0))
    return np.where(a > 0, [lift, divide(b - root, a), divide(b + root, a)], np.nan)


@np.errstate(over="ignore", invalid="ignore")
def bootstrap_inference(point: Array, replicates: Array, pair: Pair, level: float) -> Inferred:
    """From the whole sample's paths (2, T) and the replicates' (replicates, 2, T)."""
    freedom = degrees_of_freedom(pair)
    noise = deviations(replicates, pair)
    band = student_band(effects_of(point), effects_of(noise).std(axis=0, ddof=1), level, freedom)
    relative = relative_lift(band.estimate[:-1], point[0], noise, stdtrit(freedom, (1 + level) / 2))
    return Inferred(band, point[0], relative)
