"""Means and covariances, and the least-squares fits that need nothing else.

Every array has a leading axis of replicates; a point estimate is a batch of one.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide

RANK_TOLERANCE = 1e-10
UNITS_PER_SLOPE = 10  # with fewer, slopes are mostly noise


@dataclass(frozen=True)
class LinearMap:
    """A fitted line, held by the point it passes through, so that large offsets cancel first."""

    input_mean: Array  # (replicates, inputs)
    slopes: Array  # (replicates, inputs, outputs)
    output_mean: Array  # (replicates, outputs)

    def __call__(self, inputs: Array) -> Array:
        outputs: Array = self.output_mean + ((inputs - self.input_mean)[:, None, :] @ self.slopes)[:, 0]
        return outputs


@dataclass(frozen=True)
class Moments:
    count: Array  # (replicates,)
    mean: Array  # (replicates, columns)
    covariance: Array  # (replicates, columns, columns), divided by count

    def block(self, rows: Array, columns: Array) -> Array:
        return self.covariance.take(rows, axis=1).take(columns, axis=2)

    def regress(self, targets: Array, on: Array) -> LinearMap:
        slopes = solve(self.block(on, on), self.block(on, targets))
        return LinearMap(self.mean[:, on], slopes, self.mean[:, targets])

    def pooled_with(self, other: "Moments") -> "Moments":
        """The overall mean with the covariance within the two groups."""
        count = self.count + other.count
        share = (other.count / count)[:, None]
        return Moments(
            count,
            self.mean + share * (other.mean - self.mean),
            self.covariance + share[:, None] * (other.covariance - self.covariance),
        )


def standardise(covariance: Array) -> tuple[Array, Array]:
    """The correlation matrix, and one over each standard deviation (zero for a constant)."""
    deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(0))
    scale = divide(np.ones(1), deviation, otherwise=0)
    return covariance * scale[..., :, None] * scale[..., None, :], scale


def solve(covariance: Array, cross: Array) -> Array:
    """Minimum-norm slopes on the unit-variance scale; constant and collinear directions get none."""
    correlation, scale = standardise(covariance)
    cross = cross * scale[..., None]
    if len(correlation) == 1:
        slopes = np.linalg.pinv(correlation, rtol=RANK_TOLERANCE, hermitian=True) @ cross
    else:
        # A ridge at the tolerance mutes the same directions at a tenth of the cost.
        diagonal = np.arange(correlation.shape[-1])
        correlation[:, diagonal, diagonal] += RANK_TOLERANCE
        slopes = np.linalg.solve(correlation, cross)
    unscaled: Array = slopes * scale[..., None]
    return unscaled
