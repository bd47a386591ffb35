"""A probability distribution, held as its quantiles, so that its intervals and its chances cannot disagree."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Array

# The quantiles are kept at these normal scores. Draws are too few beyond ±3, so there the tails go on in a line.
_INNER_SCORES, _TAIL_SPAN, _PER_SCORE = np.linspace(-3, 3, 49), 5, 8
SCORES = np.r_[-3 - _TAIL_SPAN, _INNER_SCORES, 3 + _TAIL_SPAN]


@dataclass(frozen=True)
class Distribution:
    """Of one figure, or of one for each period along the last axis."""

    mean: Array
    std: Array
    quantiles: Array  # The first axis runs over `SCORES`.

    @classmethod
    def of_draws(cls, draws: Array, weights: Array) -> "Distribution":
        """`draws` is (draws,) or (draws, periods), and the `weights` add up to 1."""
        columns = np.ascontiguousarray(draws.reshape(len(draws), -1).T)
        inner = np.empty((len(_INNER_SCORES), len(columns)))
        for index, (column, order) in enumerate(zip(columns, np.argsort(columns), strict=True)):
            inner[:, index] = np.interp(
                ndtr(_INNER_SCORES), weights[order].cumsum() - weights[order] / 2, column[order]
            )
        lowest = inner[0] - _TAIL_SPAN * (inner[_PER_SCORE] - inner[0])
        highest = inner[-1] + _TAIL_SPAN * (inner[-1] - inner[-1 - _PER_SCORE])
        mean = weights @ draws
        quantiles = np.vstack([lowest, inner, highest]).reshape(len(SCORES), *draws.shape[1:])
        return cls(mean, np.sqrt(weights @ (draws - mean) ** 2), quantiles)

    @classmethod
    def normal(cls, mean: Array, std: Array) -> "Distribution":
        return cls(mean, std, mean + np.multiply.outer(SCORES, std))

    def __getitem__(self, periods: int | slice) -> "Distribution":
        return Distribution(self.mean[periods], self.std[periods], self.quantiles[:, periods])

    def __neg__(self) -> "Distribution":
        return Distribution(-self.mean, self.std, -self.quantiles[::-1])

    def quantile(self, share: float) -> Array:
        return np.apply_along_axis(lambda own: np.interp(ndtri(share), SCORES, own), 0, self.quantiles)

    def below(self, value: Array | float) -> Array:
        """The chance of less than `value`."""
        return np.asarray(ndtr(np.apply_along_axis(lambda own: np.interp(value, own, SCORES), 0, self.quantiles)))

    def typical_values(self, count: int = 500) -> Array:
        """Equally likely values of one figure, over which to take an expectation."""
        return np.asarray(np.interp(ndtri((np.arange(count) + 0.5) / count), SCORES, self.quantiles))

    def interval(self, level: float) -> tuple[Array, Array]:
        """Equal tails, stretched to hold the mean, which a far and unlikely value can pull outside."""
        lower, upper = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        return np.minimum(lower, self.mean), np.maximum(upper, self.mean)
