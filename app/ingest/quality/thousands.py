"""Finds thousands that were read as decimals, from the values alone: 950 beside 1.836."""

import numpy as np

from app.stats.arrays import Array


def count_digits(values: Array) -> Array:
    """Return sums that add up across samples, for `look_like_thousands`."""
    size = np.abs(values[np.abs(values) > 0]).astype(float)
    is_whole = size == np.trunc(size)
    whole, thousands = size[is_whole], size[~is_whole] * 1000
    rounded = np.round(thousands)
    against = np.count_nonzero((np.abs(thousands - rounded) > 1e-6) | (thousands < 1000)) + (size >= 1000).sum()
    return np.array([against, len(whole), whole.sum(), len(rounded), rounded.sum(), np.count_nonzero(rounded % 10)])


def look_like_thousands(digits: Array) -> bool:
    against, wholes, whole_sum, pointed, pointed_sum, with_third_digit = digits
    if against or not wholes or with_third_digit < max(2, pointed / 2):
        return False
    return bool(whole_sum / wholes > max(100, 5 * pointed_sum / pointed / 1000))
