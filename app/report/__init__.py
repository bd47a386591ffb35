"""A result as files for people and spreadsheets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from app.report.spreadsheet import effects_csv


@dataclass(frozen=True)
class Format:
    media_type: str
    render: Callable[[Any], str]
    kinds: tuple[str, ...] | None = None  # None: every kind


FORMATS = {
    "result.json": Format("application/json", lambda result: result.model_dump_json(indent=2)),
    "effects.csv": Format("text/csv", effects_csv, ("forecast", "backtest")),
}


def formats_for(kind: str) -> list[str]:
    return [name for name, form in FORMATS.items() if form.kinds is None or kind in form.kinds]
