"""Figures and names, written for people."""

import math
from collections.abc import Callable, Iterable

from app.contracts.results import AdjustedEstimate, Interval

NO_FIGURE = "n/a"


def number_format(intervals: Iterable[Interval]) -> Callable[[float | None], str]:
    """Return one format for a whole table, with as many decimals as its narrowest interval deserves."""
    widths = [each.upper - each.lower for each in intervals if each.upper is not None and each.lower is not None]
    typical = min(filter(None, widths), default=0)
    decimals = max(0, 1 - math.floor(math.log10(typical))) if 0 < typical < math.inf else 3

    def write(value: float | None) -> str:
        if value is None:
            return NO_FIGURE
        return f"{value:+z.4g}" if decimals > 8 or abs(value) >= 1e12 else f"{value:+z,.{decimals}f}"

    return write


def amount_format(interval: Interval) -> Callable[[float | None], str]:
    """Return the format for a large amount, which is rounded to the digits that its interval deserves."""
    width, write = (interval.upper or 0) - (interval.lower or 0), number_format([interval])
    digits = 1 - math.floor(math.log10(width)) if width > 0 else 12
    return lambda value: write(None if value is None else round(value, digits))


def percent(share: float | None) -> str:
    if share is None:
        return NO_FIGURE
    return f"{share:+z.2%}" if abs(share) < 0.01 else f"{share:+z,.1%}"


def p_values(estimate: AdjustedEstimate) -> str:
    """Write the plain p-value, and the adjusted one in brackets."""
    plain, adjusted = (
        NO_FIGURE if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"
        for p in (estimate.p_value, estimate.adjusted_p_value)
    )
    return f"{plain} ({adjusted})"


def printable(text: str) -> str:
    """Control characters would steer a terminal, and are not allowed in SVG."""
    return "".join(character if character.isprintable() else "?" for character in text)


def model_name(name: str) -> str:
    return name.replace("_", " ")


def figure(value: str | float | None) -> str:
    """Write any cell of a table, to three digits."""
    if value is None or isinstance(value, str):
        return value or NO_FIGURE
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:z.3g}"


def share(value: float | None) -> str:
    return NO_FIGURE if value is None else f"{value:.0%}"


def chance(value: float | None) -> str:
    """No forecast is certain, so a chance is never written as 0% or 100%."""
    if value is not None and not 0.01 <= value <= 0.99:
        return "over 99%" if value > 0.99 else "under 1%"
    return share(value)


def lift_format(lifts: Iterable[Interval | None]) -> Callable[[float | None], str]:
    """Return one format for some lifts, with a second decimal only where an interval is too narrow for one."""
    widths = [each.upper - each.lower for each in lifts if each and each.upper is not None and each.lower is not None]
    narrowest = min(filter(None, widths), default=1)
    decimals = 1 if narrowest >= 0.01 else 2 if narrowest >= 0.001 else 3

    def write(value: float | None) -> str:
        if value is None:
            return NO_FIGURE
        return f"{100 * value:+.3g}%" if abs(value) >= 1e6 else f"{value:+z,.{decimals}%}"

    return write


def estimate_and_interval(interval: Interval, write: Callable[[float | None], str], name: str = "") -> str:
    return f"{write(interval.estimate)} ({name}{between(interval, write)})"


def between(interval: Interval | None, write: Callable[[float | None], str]) -> str:
    if interval is None or (interval.lower is None and interval.upper is None):
        return NO_FIGURE
    return f"{write(interval.lower)} to {write(interval.upper)}"


def is_whole(interval: Interval | None) -> bool:
    return interval is not None and None not in (interval.estimate, interval.lower, interval.upper)


def subset_name(left_out: list[str]) -> str:
    if len(left_out) > 2:
        return f"Without {left_out[0]} and {len(left_out) - 1} more"
    return f"Without {' and '.join(left_out)}" if left_out else "All surrogates"


def joined(items: Iterable[object]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
