"""Effects as CSV."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from app.contracts.results import BacktestResult, Effect, ForecastResult, ReadoutResult, Total
from app.contracts.specs import outcome_name

_FIGURES = ("period", "source", "estimate", "std_error", "lower", "upper", "p_value", "control_mean")


def effects_csv(result: ForecastResult | ReadoutResult | BacktestResult) -> str:
    rows = list(_rows(result))
    out = io.StringIO()
    writer = csv.DictWriter(
        out, list(dict.fromkeys(name for row in rows for name in row)) or _FIGURES, lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({name: _escape_formula(value) for name, value in row.items()} for row in rows)
    return out.getvalue()


def _rows(result: ForecastResult | ReadoutResult | BacktestResult) -> Iterator[dict[str, Any]]:
    if isinstance(result, ReadoutResult):
        for metric, forecast in zip(result.metrics, result.forecasts, strict=True):
            yield from ({"outcome": outcome_name(metric.outcome), "role": metric.role} | row for row in _rows(forecast))
        return
    if isinstance(result, BacktestResult):
        for score in result.scores:
            run = {"arm": score.arm, "model": score.model, "observed_periods": score.observed_periods}
            for scored in score.effects:
                seen = {"actual": scored.actual, "actual_std_error": scored.actual_std_error}
                yield run | _figures(scored) | seen | {"chance_positive": scored.chance_positive}
        return
    adjusted = any(effect.adjusted_p_value is not None for each in result.comparisons for effect in each.effects)
    for comparison in result.comparisons:
        labels = {"arm": comparison.arm, "control": comparison.control, "segment": comparison.segment}
        for effect in comparison.effects:
            holm = {"adjusted_p_value": effect.adjusted_p_value} if adjusted else {}
            yield labels | _figures(effect) | holm | {"chance_positive": effect.chance_positive}
        # Programs sum this file's rows, so the totals are added only where a launch's value was asked for.
        totals = {"cumulative": comparison.cumulative, "value": comparison.value} if result.values_a_launch else {}
        for source, total in totals.items():
            if total:
                yield labels | _figures(total) | {"source": source, "chance_positive": total.chance_positive}


def _figures(effect: Effect | Total) -> dict[str, Any]:
    relative = {f"relative_{name}": getattr(effect.relative, name, None) for name in ("estimate", "lower", "upper")}
    return {name: getattr(effect, name, None) for name in _FIGURES} | relative


def _escape_formula(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
