"""A forecast as a table in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from app.contracts.results import Comparison, ForecastResult
from app.contracts.specs import outcome_name
from app.report.words import headline, number_format, percent, printable


def show_forecast(result: ForecastResult, truth: Sequence[float] | None = None) -> None:
    # Labels are the user's text, never markup.
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(
        f"\nEffect on {printable(outcome_name(result.outcome))}, from {result.observed_periods} observed periods "
        f"(model: {result.model})",
        style="bold",
    )
    for comparison in result.comparisons:
        sides = " against ".join(f"{label} ({units:,} units)" for label, units in comparison.units.items())
        console.print("\n" + printable(f"{result.by}, {comparison.segment}: {sides}" if comparison.segment else sides))
        if not comparison.error:
            console.print(_table(comparison, result.level, truth))
            console.print(printable(headline(result, comparison)), style="bold")
        for reason in comparison.verdict.reasons:
            console.print(f"- {printable(reason.message)}")
    shown = {reason.message for comparison in result.comparisons for reason in comparison.verdict.reasons}
    for warning in result.warnings:
        if warning.message not in shown:
            console.print(f"Note: {printable(warning.message)}", style="yellow")


def _table(comparison: Comparison, level: float, truth: Sequence[float] | None) -> Table:
    number = number_format(comparison.effects)
    table = Table(box=box.SIMPLE_HEAD)
    for heading in ("Period", "Source", "Effect", f"{level * 100:g}% interval", "Lift", *(["Truth"] if truth else [])):
        table.add_column(heading, justify="left" if heading == "Source" else "right")
    for index, effect in enumerate(comparison.effects):
        table.add_row(
            str(effect.period),
            effect.source,
            number(effect.estimate),
            f"{number(effect.lower)} to {number(effect.upper)}",
            percent(effect.relative.estimate if effect.relative else None),
            *([number(truth[index])] if truth else []),
        )
    if total := comparison.cumulative:
        interval = f"{number(total.lower)} to {number(total.upper)}"
        true_total = [number(sum(truth))] if truth else []
        table.add_row("All", "cumulative", number(total.estimate), interval, "", *true_total, style="bold")
    return table
