"""Conditions many normal priors for one path on the same noisy measurements. Every candidate uses this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Array
from app.stats.forecaster.constants import JITTER, LATEST_ROWS, MOST_ROWS


@dataclass(frozen=True)
class Measurements:
    """values = view · path + an error whose covariance is `noise`."""

    view: Array  # (rows, the path's length)
    values: Array
    noise: Array

    @classmethod
    def of_periods(cls, values: Array, noise: Array, horizon: int) -> "Measurements":
        """The path's first periods, with NaN for one that was not seen. A long run is averaged in blocks."""
        seen = np.isfinite(values + np.diag(noise))
        periods = np.flatnonzero(seen)
        blocks = list(periods[:, None])
        if len(periods) > MOST_ROWS:
            blocks = np.array_split(periods[:-LATEST_ROWS], MOST_ROWS - LATEST_ROWS) + blocks[-LATEST_ROWS:]
        view = np.zeros((len(blocks), horizon))
        for row, block in zip(view, blocks, strict=True):
            row[block] = 1 / len(block)
        rows = view[:, periods]
        return cls(view, rows @ values[seen], rows @ noise[np.ix_(seen, seen)] @ rows.T)


@dataclass(frozen=True)
class NormalPrior:
    """path = Σ_j z_j · curves_j + Σ_m process_stds_m · process_m, where every z is standard normal."""

    name: str
    weight: float
    curves: Sequence[Array]
    process_stds: Sequence[float]


@dataclass(frozen=True)
class NormalPriors:
    """Priors that share their processes. A process is a matrix whose rows each get a standard normal factor."""

    names: Array
    weights: Array  # They add up to 1.
    curves: Array  # (priors, curves, the path's length)
    process_stds: Array  # (priors, processes)
    processes: Sequence[Array]

    @classmethod
    def of(cls, priors: Sequence[NormalPrior], processes: Sequence[Array]) -> "NormalPriors":
        curves = np.zeros((len(priors), max(len(prior.curves) for prior in priors), processes[0].shape[1]))
        for own, prior in zip(curves, priors, strict=True):
            own[: len(prior.curves)] = prior.curves
        weights, stds = np.array([each.weight for each in priors]), np.array([each.process_stds for each in priors])
        return cls(np.array([each.name for each in priors]), weights / weights.sum(), curves, stds, processes)

    def times(self, factor: Array) -> "NormalPriors":
        """The priors for the path multiplied by a factor in each period."""
        return replace(self, curves=self.curves * factor, processes=[each * factor for each in self.processes])

    def given(self, seen: Measurements) -> "PathPosteriors":
        curves, processes = self.curves @ seen.view.T, [each @ seen.view.T for each in self.processes]
        kernels = np.array([each.T @ each for each in processes])
        covariance = curves.mT @ curves + np.tensordot(self.process_stds**2, kernels, 1) + seen.noise
        return PathPosteriors(self, seen, *innovations(covariance, seen.values))


@dataclass(frozen=True)
class PathPosteriors:
    """For a prior covariance K, a view H and noise N, the mean is KHᵀ(HKHᵀ + N)⁻¹ · values."""

    priors: NormalPriors
    seen: Measurements
    root: Array  # (priors, rows, rows): the Cholesky factor of HKHᵀ + N
    standardised_innovations: Array  # (priors, rows)

    @cached_property
    def log_joint(self) -> Array:
        """(priors, rows): the prior's weight times the density of the rows so far, up to a constant."""
        steps = log_densities(self.root, self.standardised_innovations)
        return np.asarray(np.log(self.priors.weights)[:, None] + steps.cumsum(axis=1))

    def means(self, chosen: Array) -> Array:
        """A path for each of the chosen priors."""
        return self._explained(chosen, np.broadcast_to(self.seen.values, (len(chosen), len(self.seen.values))))

    def deviations(self, chosen: Array, rng: np.random.Generator) -> Array:
        """A draw about each mean: a draw from the prior, less what its own measurements would reveal (Matheron)."""
        priors = self.priors
        path = (rng.standard_normal((len(chosen), 1, priors.curves.shape[1])) @ priors.curves[chosen])[:, 0]
        for stds, process in zip(priors.process_stds[chosen].T, priors.processes, strict=True):
            path += stds[:, None] * (rng.standard_normal((len(chosen), len(process))) @ process)
        errors = rng.standard_normal((len(chosen), len(self.seen.values))) @ square_root(self.seen.noise)
        return np.asarray(path - self._explained(chosen, path @ self.seen.view.T + errors))

    def _explained(self, chosen: Array, values: Array) -> Array:
        distinct, position = np.unique(chosen, return_inverse=True)
        whitening, view, curves = (
            np.linalg.inv(self.root[distinct])[position],
            self.seen.view,
            self.priors.curves[chosen],
        )
        pull = ((whitening @ values[..., None]).mT @ whitening)[:, 0]
        path = np.einsum("nj,njt->nt", np.einsum("njt,nt->nj", curves, pull @ view), curves)
        for stds, process in zip(self.priors.process_stds[chosen].T, self.priors.processes, strict=True):
            path += (stds[:, None] ** 2 * pull) @ (view @ process.T @ process)
        return np.asarray(path)


def innovations(covariance: Array, values: Array) -> tuple[Array, Array]:
    """The Cholesky factors, and each row's error given the earlier rows, in standard deviations."""
    root = np.linalg.cholesky(covariance * (1 + JITTER * np.eye(covariance.shape[-1])))
    errors = np.broadcast_to(values, root.shape[:-1]).astype(float)
    for row in range(errors.shape[-1]):
        errors[..., row] /= root[..., row, row]
        errors[..., row + 1 :] -= root[..., row + 1 :, row] * errors[..., row, None]
    return root, errors


def log_densities(root: Array, standardised_innovations: Array) -> Array:
    """Of each row given the earlier ones, up to a constant."""
    return np.asarray(-(standardised_innovations**2) / 2 - np.log(np.diagonal(root, axis1=-2, axis2=-1)))


def square_root(covariance: Array) -> Array:
    """The symmetric root. Any negative part of the matrix counts as zero."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


def random_walk(variances: Array) -> Array:
    """The process of a walk that has reached these variances, period by period."""
    steps = np.sqrt(np.diff(variances, prepend=0).clip(0))
    return np.asarray(np.triu(np.broadcast_to(steps[:, None], (len(steps), len(steps))))[steps > 0])


def stratified_choice(weights: Array, count: int) -> Array:
    """Positions that occur as often as their weights say, with no luck in it."""
    return np.asarray(np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count * weights.sum()))
