"""HTML from templates, which escape every value."""

import json
from itertools import islice
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.contracts.specs import outcome_name
from app.report import words
from app.report.drawing import NARROW, WIDE, inline_svg, svg
from app.report.plots import PANELS, subset_name
from app.report.subject import Subject

MAX_PANELS = 12

_templates = Environment(
    loader=PackageLoader("app.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_templates.globals |= {"words": words, "headline": words.headline, "number_format": words.number_format}
_templates.filters |= {
    "figure": words.figure,
    "percent": words.percent,
    "p_values": words.p_values,
    "outcome": outcome_name,
    "spaced": words.model_name,
    "subset": subset_name,
    "path_segment": lambda text: quote(text, safe=""),
    "as_json": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
}


def page(name: str, **context: Any) -> str:
    return _templates.get_template(f"{name}.html").render(context)


def report_html(subject: Subject) -> str:
    panels = list(PANELS[subject.job.kind](subject))
    plots = [(panel.title, inline_svg(panel, WIDE), inline_svg(panel, NARROW)) for panel in panels[:MAX_PANELS]]
    return page(f"kinds/{subject.job.kind}", **vars(subject), plots=plots, undrawn=len(panels) - len(plots))


def effects_svg(subject: Subject) -> str:
    return svg(list(islice(PANELS[subject.job.kind](subject), MAX_PANELS)))
