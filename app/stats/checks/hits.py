"""Whether a forecast agrees with a later reading, which has noise of its own."""

import math

from scipy.special import ndtri


def is_hit(
    estimate: float | None, lower: float | None, upper: float | None, level: float, actual: float, std_error: float
) -> bool:
    """The interval's reach towards the reading and the reading's own margin add as independent errors do."""
    if estimate is None or lower is None or upper is None:
        return False
    reach = upper - estimate if actual > estimate else estimate - lower
    return abs(actual - estimate) <= math.hypot(max(reach, 0), ndtri((1 + level) / 2) * std_error)
