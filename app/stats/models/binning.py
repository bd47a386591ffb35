"""Cutting variables into bins, and bins into cells."""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Array


def bin_edges(values: Array, bins: int) -> Array:
    """Upper edges: each value its own bin if there are few, else quantiles."""
    ordered = np.sort(values, axis=None)
    distinct: Array = ordered[np.r_[ordered[1:] != ordered[:-1], True]]
    if len(distinct) <= bins:
        return distinct[:-1]
    return np.unique(ordered[np.arange(1, bins) * len(ordered) // bins].clip(max=distinct[-2]))


def bin_codes(values: Array, bins: int) -> Array:
    return np.searchsorted(bin_edges(values, bins), values)


def cell_codes(variables: Sequence[Array]) -> Array:
    """Number the combinations of codes that occur, from 0. The arrays are broadcast together."""
    cells = np.zeros(1, np.intp)
    for codes in variables:
        combined = cells * (int(codes.max()) + 1) + codes
        cells = (np.cumsum(np.bincount(combined.ravel()) > 0) - 1)[combined]
    return cells
