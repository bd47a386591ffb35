"""Figures and names, written for people."""

import math
import statistics
from collections.abc import Callable, Iterable

from app.contracts.results import Interval
from app.contracts.specs import Ratio

NO_FIGURE = "n/a"


def outcome_name(outcome: str | Ratio) -> str:
    return outcome if isinstance(outcome, str) else f"{outcome.numerator} per {outcome.denominator}"


def number_format(intervals: Iterable[Interval]) -> Callable[[float | None], str]:
    """One format for a whole table, with as many decimals as its intervals' widths deserve."""
    widths = [each.upper - each.lower for each in intervals if each.upper is not None and each.lower is not None]
    typical = statistics.median(widths) if widths else 0
    decimals = max(0, 1 - math.floor(math.log10(typical))) if 0 < typical < math.inf else 3

    def write(value: float | None) -> str:
        if value is None:
            return NO_FIGURE
        return f"{value:+z.4g}" if decimals > 8 or abs(value) >= 1e12 else f"{value:+z,.{decimals}f}"

    return write


def percent(share: float | None) -> str:
    if share is None:
        return NO_FIGURE
    return f"{share:+z.2%}" if abs(share) < 0.01 else f"{share:+z,.1%}"
