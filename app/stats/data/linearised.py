"""A wide regression's replicates, each as one Newton step from the whole sample's fit in place of a refit."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.buckets import Buckets
from app.stats.data.moments import Moments, solve

# Under the first, refits are cheap. Under the second, single units move the slopes too far for a straight line.
FEWEST_SLOPES, FEWEST_UNITS_PER_SLOPE = 200, 50


def is_worth_linearising(slopes: int, buckets: Buckets) -> bool:
    return slopes >= FEWEST_SLOPES and buckets.reached_units >= FEWEST_UNITS_PER_SLOPE * slopes


@dataclass(frozen=True)
class Linearised:
    """slopes(w) = slopes + C⁻¹ · cov_w(inputs, residuals), where C is the whole sample's covariance of the inputs."""

    slopes: Array  # (inputs, outputs)
    # By bucket: its count, C⁻¹ times its inputs' sums, its residuals' sums, and C⁻¹ times their cross-products.
    count: Array
    levers: Array
    residuals: Array
    pulls: Array

    @classmethod
    def of(cls, buckets: Buckets, whole: Moments, targets: Array, on: Array) -> "Linearised":
        inverse = solve(whole.block(on, on), np.eye(len(on))[None])[0]
        slopes = inverse @ whole.block(on, targets)[0]
        to_residuals = np.zeros((len(buckets.centre), len(targets)))
        to_residuals[targets, np.arange(len(targets))], to_residuals[on] = 1, -slopes
        pulls, reached = inverse @ buckets.products_times(to_residuals)[:, on], buckets.reached
        return cls(slopes, reached.count, reached.sums[:, on] @ inverse, reached.sums @ to_residuals, pulls)

    def under(self, weights: Array) -> Array:
        """(replicates, inputs, outputs)"""
        weights = divide(weights, (weights @ self.count)[:, None], otherwise=0)
        of_means = (weights @ self.levers)[:, :, None] * (weights @ self.residuals)[:, None, :]
        return np.asarray(self.slopes + np.tensordot(weights, self.pulls, 1) - of_means)
