"""The model of a company's lifts.

The true lift is size × (z·f(t) + drift × a walk in log t), where z is standard normal and f(t) = lasting +
(1 − lasting)·exp(−(t − 1) ÷ pace). The size is one of `SIZES`. Readings s < t have `inflation` times their stated
noise, and its correlation falls by a further (s ÷ t)^forgetting, as each unit's own value keeps changing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from app.stats.arrays import Array
from app.stats.mixture import Mixture
from app.stats.priors.lifts import Lifts

SIZES = np.array([0, 0.0005, 0.0015, 0.004, 0.01, 0.025, 0.06, 0.15, 0.4])
# Most experiments are ordinary. Some are wilder in drift and noise; some have only a glitch that fades as 1/t.
TEMPERS = {"ordinary": 0.8, "wild": 0.14, "glitch": 0.06}
WILD_DRIFT, WILD_NOISE = 3, 1.8
PARAMETERS = 5
HIDDEN = 0.25  # a lift that the noise hides may yet grow: the step of its walk in log time, in standard errors


@dataclass(frozen=True)
class Belief:
    """One setting of the model. A prior is several, as a few dozen experiments pin none of them down."""

    lasting: float
    pace: float
    drift: float
    forgetting: float
    inflation: float
    size_weights: tuple[float, ...]

    @classmethod
    def at(cls, z: Array, size_weights: Array) -> "Belief":
        """Before any experiment is seen, the five z are independent and standard normal."""
        lasting, pace, drift, forgetting, inflation = z.tolist()
        return cls(
            lasting=float(0.8 + 0.45 * lasting + 0.1 * max(lasting, 0) ** 3),
            pace=float(6 * np.exp(pace)),
            drift=float(0.2 * np.exp(0.8 * drift)),
            forgetting=float(0.2 * np.exp(0.8 * forgetting)),
            inflation=float(1 + 0.06 * np.exp(1.2 * inflation)),
            size_weights=tuple(size_weights.tolist()),
        )

    def shape(self, periods: Array) -> Array:
        return np.asarray(self.lasting + (1 - self.lasting) * np.exp((1 - periods) / self.pace))

    def covariances(self, periods: Array, stated: Array, are_readings: Array) -> Array:
        """Of the lifts: (periods, periods, …, tempers, sizes). Further axes of the arguments run over series."""
        earlier, later = np.minimum(periods[:, None], periods), np.maximum(periods[:, None], periods)
        shape = self.shape(periods)
        noise = stated * np.where(are_readings, self.inflation**2 * (earlier / later) ** self.forgetting, 1)
        course, walk = shape[:, None] * shape, self.drift**2 * np.log(earlier)
        wild_noise = noise * np.where(are_readings, WILD_NOISE**2, 1)
        by_temper = (course + walk, noise), (course + WILD_DRIFT**2 * walk, wild_noise), (1 / (earlier * later), noise)
        return np.stack([signal[..., None] * SIZES**2 + own[..., None] for signal, own in by_temper], axis=-2)

    @property
    def weights(self) -> Array:
        """(tempers, sizes)"""
        return np.outer(list(TEMPERS.values()), self.size_weights)


def vague_beliefs(count: int = 16) -> list[Belief]:
    """With no past experiments."""
    z = np.random.default_rng(0).normal(size=(count // 2, PARAMETERS))
    return [Belief.at(each, np.full(len(SIZES), 1 / len(SIZES))) for each in np.r_[z, -z]]


def stated_covariance(lifts: Lifts) -> Array:
    return np.asarray(np.outer(lifts.std, lifts.std) * lifts.correlation * (1 + 1e-6 * np.eye(len(lifts))))


def predict(beliefs: Sequence[Belief], lifts: Lifts) -> Mixture:
    """The lifts that are NaN, as they will be seen, given the others."""
    seen, means, stds, log_weights = np.isfinite(lifts.lift), [], [], []
    rows, stated = np.flatnonzero(seen), stated_covariance(lifts)
    hidden = (HIDDEN * lifts.std[rows[-1]]) ** 2 * np.log(lifts.periods[~seen] / lifts.periods[rows[-1]])
    for belief in beliefs:
        covariance = belief.covariances(lifts.periods, stated, np.array(lifts.units is not None))
        variance = np.einsum("iits->tsi", covariance).reshape(-1, len(lifts))
        cross = np.moveaxis(covariance[rows].reshape(len(rows), len(lifts), -1), 2, 0)
        root = np.linalg.cholesky(cross[:, :, rows])
        surprise, learnt = np.linalg.solve(root, lifts.lift[rows]), np.linalg.solve(root, cross[:, :, ~seen])
        means.append((surprise[:, None] @ learnt)[:, 0])
        stds.append(np.sqrt((variance[:, ~seen] - (learnt**2).sum(axis=1) + hidden).clip(1e-300)))
        log_density = -(surprise**2 / 2 + np.log(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
        log_weights.append(np.log(belief.weights.ravel()) + log_density)
    return Mixture(softmax(np.concatenate(log_weights))[:, None], np.concatenate(means), np.concatenate(stds))
