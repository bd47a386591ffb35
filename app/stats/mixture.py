"""A weighted mixture of normal distributions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Array


@dataclass(frozen=True)
class Mixture:
    """The first axis runs over the components; the weights broadcast against the rest."""

    weights: Array
    means: Array
    spreads: Array

    @property
    def mean(self) -> Array:
        return np.asarray((self.weights * self.means).sum(axis=0))

    @property
    def spread(self) -> Array:
        return np.asarray(np.sqrt((self.weights * (self.spreads**2 + (self.means - self.mean) ** 2)).sum(axis=0)))

    def below(self, value: Array | float) -> Array:
        return np.asarray((self.weights * ndtr((value - self.means) / self.spreads)).sum(axis=0))

    def quantile(self, share: float) -> Array:
        reach = self.spread / np.sqrt(min(share, 1 - share))  # Chebyshev's bound
        low, high = self.mean - reach, self.mean + reach
        for _ in range(30):
            middle = (low + high) / 2
            short = self.below(middle) < share
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray((low + high) / 2)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Equal tails, stretched to hold the mean, which a far and unlikely component can pull outside."""
        lower, upper = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        return np.minimum(lower, self.mean), np.maximum(upper, self.mean)

    def scaled(self, factor: float) -> "Mixture":
        return Mixture(self.weights, self.means * factor, self.spreads * factor)
