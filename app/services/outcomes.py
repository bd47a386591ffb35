"""The outcomes that a stored job is about."""

from typing import Any

from app.text import fold

FORECASTING = ("forecast", "readout")  # the kinds whose results hold forecasts


def outcomes_in(spec: dict[str, Any]) -> list[Any]:
    """A readout has one for each metric, and a `learn` job none."""
    parts = spec["metrics"] if spec["kind"] == "readout" else [spec]
    return [each["outcome"] for each in parts if "outcome" in each]


def is_about(spec: dict[str, Any], outcome: str) -> bool:
    """`outcome` is written `clicks`, `clicks/views` or `any:clicks`. A metric does not stand for its ratios."""
    return any(fold(_written(each)) == fold(outcome) for each in outcomes_in(spec))


def _written(outcome: str | dict[str, str]) -> str:
    if isinstance(outcome, str):
        return outcome
    return f"any:{outcome['any']}" if "any" in outcome else f"{outcome['numerator']}/{outcome['denominator']}"
