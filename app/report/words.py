"""Figures and names, written for people."""

import math
from collections.abc import Callable, Iterable

from app.contracts.results import AdjustedEstimate, Comparison, ForecastResult, Interval
from app.contracts.specs import outcome_name

NO_FIGURE = "n/a"


def number_format(intervals: Iterable[Interval]) -> Callable[[float | None], str]:
    """One format for a whole table, with as many decimals as its narrowest interval deserves."""
    widths = [each.upper - each.lower for each in intervals if each.upper is not None and each.lower is not None]
    typical = min(filter(None, widths), default=0)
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


def p_values(estimate: AdjustedEstimate) -> str:
    """The plain one, and the adjusted one in brackets."""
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


VERDICTS = {
    "reliable": "the forecast is reliable",
    "caution": "treat the forecast with caution",
    "unreliable": "the forecast is unreliable",
}


def headline(result: ForecastResult, comparison: Comparison) -> str:
    """The effect at the horizon, its interval and the verdict, in one sentence."""
    final, outcome = comparison.effects[-1], outcome_name(result.outcome)
    if final.estimate is None or final.lower is None or final.upper is None:
        return f"No effect of {comparison.arm} on {outcome} could be forecast for period {result.horizon}."
    number = number_format(comparison.effects)
    lift = f", or {percent(final.relative.estimate)}," if final.relative else ""
    open_sign = ", so it could go either way" if final.lower <= 0 <= final.upper else ""
    return (
        f"In period {result.horizon}, {comparison.arm} is forecast to change {outcome} by {number(final.estimate)}"
        f"{lift} against {comparison.control} ({result.level * 100:g}% interval {number(final.lower)} to "
        f"{number(final.upper)}{open_sign}); {VERDICTS[comparison.verdict.level]}."
    )


def figure(value: str | float | None) -> str:
    """Any cell of a table, to three digits."""
    if value is None or isinstance(value, str):
        return value or NO_FIGURE
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:z.3g}"
