"""Conditions many normal priors for one path on the same noisy measurements. Every candidate uses this."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from app.stats.arrays import Array
from app.stats.forecaster.constants import JITTER, LATEST_ROWS, MOST_CELLS, MOST_ROWS
from app.stats.forecaster.odds import log_odds


@dataclass(frozen=True)
class Measurements:
    """values = view · path + an error whose covariance is `noise`."""

    view: Array  # (rows, the path's length)
    values: Array
    noise: Array

    @classmethod
    def of_periods(cls, values: Array, noise: Array, horizon: int, most_rows: int = MOST_ROWS) -> "Measurements":
        """The first periods of one path, or of several end to end: `values` is (periods,) or (paths, periods).

        NaN marks a period that was not seen. A long run is averaged in blocks.
        """
        values = np.atleast_2d(values)
        seen = np.isfinite(values + np.diag(noise).reshape(values.shape)).all(axis=0)
        periods = np.flatnonzero(seen)
        blocks = list(periods[:, None])
        if len(periods) > most_rows:
            blocks = np.array_split(periods[:-LATEST_ROWS], most_rows - LATEST_ROWS) + blocks[-LATEST_ROWS:]
        view = np.zeros((len(blocks), horizon))
        for row, block in zip(view, blocks, strict=True):
            row[block] = 1 / len(block)
        each_path, seen = np.eye(len(values)), np.tile(seen, len(values))
        rows = np.kron(each_path, view[:, periods])
        return cls(np.kron(each_path, view), rows @ values.ravel()[seen], rows @ noise[np.ix_(seen, seen)] @ rows.T)

    @cached_property
    def noise_root(self) -> Array:
        return square_root(self.noise)


@dataclass(frozen=True)
class NormalPrior:
    """path = mean + Σ_j z_j · curves_j + Σ_m process_stds_m · process_m, where every z is standard normal."""

    name: str
    weight: float  # It is multiplied by the fitted odds of the traits.
    curves: Sequence[Array] = ()
    process_stds: Sequence[float] = ()
    traits: Mapping[str, float] = field(default_factory=dict)
    mean: Array | float = 0


@dataclass(frozen=True)
class NormalPriors:
    """Priors that share their processes. A process is a matrix whose rows each get a standard normal factor."""

    names: Array
    base_weights: Array
    traits: Mapping[str, Array]
    means: Array  # (priors, the path's length)
    curves: Array  # (priors, curves, the path's length)
    process_stds: Array  # (priors, processes)
    processes: Sequence[Array]

    @classmethod
    def of(cls, priors: Sequence[NormalPrior], processes: Sequence[Array] = ()) -> "NormalPriors":
        length = max([each.shape[1] for each in processes] + [len(curve) for each in priors for curve in each.curves])
        means, curves = (
            np.zeros((len(priors), length)),
            np.zeros((len(priors), max(len(each.curves) for each in priors), length)),
        )
        traits = {name: np.zeros(len(priors)) for each in priors for name in each.traits}
        for index, prior in enumerate(priors):
            means[index], curves[index, : len(prior.curves)] = prior.mean, np.reshape(prior.curves, (-1, length))
            for name, value in prior.traits.items():
                traits[name][index] = value
        names, weights = np.array([each.name for each in priors]), np.array([each.weight for each in priors])
        return cls(names, weights, traits, means, curves, np.array([each.process_stds for each in priors]), processes)

    @classmethod
    def either(cls, by_trait: Mapping[str, "NormalPriors"]) -> "NormalPriors":
        """All the priors of several sets that have the same traits, each with one more trait for its set."""
        sets = list(by_trait.values())
        joined = {
            name: np.concatenate([getattr(each, name) for each in sets])
            for name in ("names", "base_weights", "means", "curves")
        }
        traits = {name: np.concatenate([each.traits[name] for each in sets]) for name in sets[0].traits}
        traits |= dict(zip(by_trait, np.repeat(np.eye(len(sets)), len(sets[0].names), axis=1), strict=True))
        stds, processes = (
            block_diag(*(each.process_stds for each in sets)),
            [own for each in sets for own in each.processes],
        )
        return cls(**joined, traits=traits, process_stds=stds, processes=processes)

    @property
    def log_weights(self) -> Array:
        return np.asarray(log_softmax(np.log(self.base_weights) + log_odds(self.traits)))

    def times(self, factor: Array) -> "NormalPriors":
        """The priors for the path multiplied by a factor in each period. Several rows of factors give several paths."""

        def scaled(paths: Array) -> Array:
            return np.concatenate([paths * row for row in np.atleast_2d(factor)], axis=-1)

        return replace(
            self, means=scaled(self.means), curves=scaled(self.curves), processes=[*map(scaled, self.processes)]
        )

    def covariance(self, view: Array) -> Array:
        """(priors, rows, rows): of what a view sees."""
        curves = self.curves @ view.T
        covariance = curves.mT @ curves
        for stds, process in zip(self.process_stds.T, self.processes, strict=True):
            covariance += stds[:, None, None] ** 2 * ((seen := process @ view.T).T @ seen)
        return np.asarray(covariance)

    def given(self, seen: Measurements, *added: "NormalPriors") -> "PathPosteriors":
        """The path may be a sum of several parts. Every choice of a prior for each of them is then one hypothesis."""
        covariance, errors, log_weights = seen.noise[None], seen.values[None], np.zeros(1)
        for part in (self, *added):
            covariance = (covariance[:, None] + part.covariance(seen.view)).reshape(-1, *seen.noise.shape)
            errors = (errors[:, None] - part.means @ seen.view.T).reshape(-1, len(seen.values))
            log_weights = np.add.outer(log_weights, part.log_weights).ravel()
        root, standardised = innovations(covariance, errors)
        log_joint = log_weights[:, None] + log_densities(root, standardised).cumsum(axis=1)
        return PathPosteriors((self, *added), seen, root, standardised, log_joint)


@dataclass(frozen=True)
class PathPosteriors:
    """For a prior with mean m and covariance K, a view H and noise N, the mean is m + KHᵀ(HKHᵀ + N)⁻¹(values − Hm)."""

    parts: Sequence[NormalPriors]
    seen: Measurements
    root: Array  # (hypotheses, rows, rows): the Cholesky factor of HKHᵀ + N
    standardised_innovations: Array  # (hypotheses, rows)
    log_joint: Array  # (hypotheses, rows): the prior's weight times the density of the rows so far, up to a constant

    @property
    def names(self) -> Array:
        return np.repeat(self.parts[0].names, len(self.root) // len(self.parts[0].names))

    @property
    def weights(self) -> Array:
        return np.asarray(np.exp(log_softmax(self.log_joint[:, -1])))

    def priors_of(self, chosen: Array) -> Iterator[tuple[NormalPriors, Array]]:
        """Each part, with the position in it of each chosen hypothesis."""
        return zip(self.parts, np.unravel_index(chosen, [len(part.names) for part in self.parts]), strict=True)

    def draw(self, chosen: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The mean of each chosen hypothesis, and a deviation from it.

        A deviation is a draw from the prior, less what its own measurements would reveal (Matheron's rule).
        """
        view, (distinct, position) = self.seen.view, np.unique(chosen, return_inverse=True)
        means, paths = np.zeros((len(distinct), view.shape[1])), np.zeros((len(chosen), view.shape[1]))
        cross = np.zeros((len(distinct), *view.shape))
        for part, own in self.priors_of(distinct):
            curves, stds = part.curves[own], part.process_stds[own]
            means += part.means[own]
            cross += (curves @ view.T).mT @ curves
            paths += np.einsum("nj,njt->nt", rng.standard_normal((len(chosen), curves.shape[1])), curves[position])
            for std, process in zip(stds.T, part.processes, strict=True):
                cross += std[:, None, None] ** 2 * (view @ process.T @ process)
                paths += std[position, None] * (rng.standard_normal((len(chosen), len(process))) @ process)
        whitening = np.linalg.inv(self.root[distinct])
        revealed = whitening @ cross
        means += (self.standardised_innovations[distinct, None] @ revealed)[:, 0]
        measured = paths @ view.T + rng.standard_normal((len(chosen), len(view))) @ self.seen.noise_root
        gains = whitening.mT @ revealed
        for rows in np.array_split(np.arange(len(chosen)), 1 + len(chosen) * view.size // MOST_CELLS):
            paths[rows] -= (measured[rows, None] @ gains[position[rows]])[:, 0]
        return means[position], paths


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
