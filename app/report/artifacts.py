"""A result as files for people and spreadsheets."""

from collections.abc import Callable
from dataclasses import dataclass

from app.report.pages import effects_svg, report_html
from app.report.spreadsheet import effects_csv
from app.report.subject import Subject


@dataclass(frozen=True)
class Format:
    media_type: str
    render: Callable[[Subject], str]
    kinds: tuple[str, ...] | None = None  # None: every kind
    shows_outcomes: bool = False


_WITH_EFFECTS = ("forecast", "readout", "backtest")
FORMATS = {
    "result.json": Format("application/json", lambda subject: subject.result.model_dump_json(indent=2)),
    "effects.csv": Format("text/csv", lambda subject: effects_csv(subject.result), _WITH_EFFECTS),
    "effects.svg": Format("image/svg+xml", effects_svg, _WITH_EFFECTS, shows_outcomes=True),
    "report.html": Format(
        "text/html", lambda subject: report_html(subject, formats_for(subject.job.kind)), shows_outcomes=True
    ),
}


def formats_for(kind: str) -> list[str]:
    return [name for name, form in FORMATS.items() if form.kinds is None or kind in form.kinds]
