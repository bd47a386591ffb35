"""Many normal priors on one path, each conditioned on the same noisy periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Array

# More observed periods than this are averaged in blocks, but for the latest.
MOST_ROWS, LATEST_ROWS = 28, 8
JITTER = 1e-10  # of each variance, as a period can have no noise at all


@dataclass(frozen=True)
class Prior:
    """path = Σ z_k·curves_k + Σ a process with each shared kernel, for standard normal z."""

    name: str
    weight: float
    curves: Sequence[Array]
    kernel_stds: Sequence[float]


@dataclass(frozen=True)
class Priors:
    names: Array
    weights: Array
    curves: Array  # (priors, curves, periods)
    kernel_variances: Array  # (priors, kernels)
    kernels: Array  # (kernels, periods, periods)

    @classmethod
    def of(cls, priors: Sequence[Prior], kernels: Sequence[Array] | Array) -> "Priors":
        curves = np.zeros((len(priors), max(len(prior.curves) for prior in priors), len(kernels[0])))
        for own, prior in zip(curves, priors, strict=True):
            own[: len(prior.curves)] = prior.curves
        weights, stds = np.array([each.weight for each in priors]), np.array([each.kernel_stds for each in priors])
        return cls(
            np.array([each.name for each in priors]), weights / weights.sum(), curves, stds**2, np.asarray(kernels)
        )

    def times(self, factor: Array) -> "Priors":
        """Of the path multiplied, period by period."""
        return replace(self, curves=self.curves * factor, kernels=self.kernels * np.outer(factor, factor))

    def given(self, values: Array, noise: Array) -> "Posteriors":
        """`values` are the first periods as they were seen, NaN where they were not, and `noise` their covariance."""
        seen = np.isfinite(values + np.diag(noise))
        rows = _rows(seen)
        view = np.pad(rows, ((0, 0), (0, self.curves.shape[2] - len(values))))
        cross = (self.curves @ view.T).mT @ self.curves
        cross += np.tensordot(self.kernel_variances, view @ self.kernels, 1)
        covariance = cross @ view.T + rows @ np.where(np.outer(seen, seen), noise, 0) @ rows.T
        root = np.linalg.cholesky(covariance * (1 + JITTER * np.eye(len(rows))))
        whiten = np.linalg.inv(root)
        surprise = whiten @ (rows @ np.where(seen, values, 0))
        steps = -(surprise**2) / 2 - np.log(np.diagonal(root, axis1=1, axis2=2))
        log_joint = np.log(self.weights)[:, None] + steps.cumsum(axis=1)
        return Posteriors(self, whiten @ cross, surprise, root[:, -1, -1], log_joint)


@dataclass(frozen=True)
class Posteriors:
    """For a prior with covariance K, and noise N: mean K(K + N)⁻¹y, and covariance K − K(K + N)⁻¹K."""

    priors: Priors
    learnt: Array  # (priors, rows, periods)
    surprise: Array  # (priors, rows): each row given the earlier ones, in standard deviations
    last_std: Array  # of the last row, given the earlier ones
    log_joint: Array  # (priors, rows): the prior's weight times the density of the rows so far

    @cached_property
    def mean(self) -> Array:
        return np.asarray((self.surprise[:, None] @ self.learnt)[:, 0])

    @cached_property
    def variance(self) -> Array:
        priors = self.priors
        before = (priors.curves**2).sum(axis=1) + priors.kernel_variances @ np.diagonal(priors.kernels, 0, 1, 2)
        return np.asarray((before - (self.learnt**2).sum(axis=1)).clip(0))

    @property
    def total_variance(self) -> Array:
        """Of the sum over all the periods."""
        priors = self.priors
        before = (priors.curves.sum(axis=2) ** 2).sum(axis=1) + priors.kernel_variances @ priors.kernels.sum(
            axis=(1, 2)
        )
        return np.asarray((before - (self.learnt.sum(axis=2) ** 2).sum(axis=1)).clip(0))

    def second_moment(self, weights: Array) -> Array:
        """Σ weight·(covariance + mean·meanᵀ), between all the periods."""

        def gram(rows: Array) -> Array:
            flat = (rows * np.sqrt(weights)[:, None, None])[weights > 1e-9].reshape(-1, rows.shape[2])
            return np.asarray(flat.T @ flat)

        kernels = np.tensordot(weights @ self.priors.kernel_variances, self.priors.kernels, 1)
        return np.asarray(gram(self.priors.curves) + kernels - gram(self.learnt) + gram(self.mean[:, None]))


def _rows(seen: Array) -> Array:
    """Each row is the weights of one period, or of the mean of a block of them."""
    periods = np.flatnonzero(seen)
    blocks = list(periods[:, None])
    if len(periods) > MOST_ROWS:
        blocks = np.array_split(periods[:-LATEST_ROWS], MOST_ROWS - LATEST_ROWS) + blocks[-LATEST_ROWS:]
    rows = np.zeros((len(blocks), len(seen)))
    for row, block in zip(rows, blocks, strict=True):
        row[block] = 1 / len(block)
    return rows
