"""Array helpers that the whole package shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def divide(numerator: Array, denominator: Array, otherwise: float = np.nan) -> Array:
    """`numerator / denominator`, with `otherwise` where the denominator is zero."""
    result = np.full(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)), otherwise, float)
    np.divide(numerator, denominator, out=result, where=denominator != 0)
    return result


def fraction(hashes: Array) -> Array:
    """Spread 64-bit hashes over [0, 1), keeping their order."""
    return (hashes >> np.uint64(11)) * 2.0**-53
