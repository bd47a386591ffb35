"""A weighted mixture of normal distributions."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from app.stats.arrays import Array


@dataclass(frozen=True)
class Mixture:
    """The first axis runs over the components; the weights broadcast against the rest."""

    weights: Array
    means: Array
    stds: Array

    @property
    def mean(self) -> Array:
        return np.asarray((self.weights * self.means).sum(axis=0))

    @property
    def std(self) -> Array:
        return np.asarray(np.sqrt((self.weights * (self.stds**2 + (self.means - self.mean) ** 2)).sum(axis=0)))

    def below(self, value: Array | float) -> Array:
        return np.asarray((self.weights * ndtr((value - self.means) / self.stds)).sum(axis=0))

    def quantile(self, share: float) -> Array:
        reach = self.std / np.sqrt(min(share, 1 - share))  # Chebyshev's bound
        weights, means, stds = (each.reshape(len(each), -1) for each in np.broadcast_arrays(*vars(self).values()))

        def excess(value: Array, which: Array) -> Array:
            return Mixture(weights[:, which], means[:, which], stds[:, which]).below(value) - share

        bracket = (self.mean - reach).ravel(), (self.mean + reach).ravel()
        root = find_root(excess, bracket, args=(np.arange(reach.size),), tolerances={"fatol": 1e-10})
        return np.reshape(root.x, reach.shape)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Equal tails, stretched to hold the mean, which a far and unlikely component can pull outside."""
        lower, upper = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        return np.minimum(lower, self.mean), np.maximum(upper, self.mean)
