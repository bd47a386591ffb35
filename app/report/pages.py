"""HTML from templates, which escape every value."""

import json
from itertools import islice
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.contracts.specs import outcome_name
from app.report import drivers, figures, words
from app.report.drawing import NARROW, WIDE, svg
from app.report.plots import PANELS, candidates_panel, driver_panels
from app.report.subject import Subject

MAX_PANELS = 60

templates = Environment(
    loader=PackageLoader("app.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
templates.globals |= {
    "words": words,
    "drivers": drivers,
    "driver_panels": driver_panels,
    "figures": figures,
    "headline": words.headline,
    "number_format": figures.number_format,
    "candidates_panel": candidates_panel,
}
templates.filters |= {
    "wide": lambda panel: svg([panel], WIDE, standalone=False),
    "narrow": lambda panel: svg([panel], NARROW, standalone=False),
    "share": figures.share,
    "figure": figures.figure,
    "percent": figures.percent,
    "p_values": figures.p_values,
    "outcome": outcome_name,
    "spaced": figures.model_name,
    "subset": figures.subset_name,
    "path_segment": lambda text: quote(text, safe=""),
    "as_json": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
}


def report_html(subject: Subject, artifacts: list[str]) -> str:
    panels = list(PANELS[subject.job.kind](subject, subject.terms))
    drawn = {"panels": panels[:MAX_PANELS], "undrawn": len(panels[MAX_PANELS:])}
    return templates.get_template(f"kinds/{subject.job.kind}.html").render(vars(subject) | drawn, artifacts=artifacts)


def effects_svg(subject: Subject) -> str:
    return svg(list(islice(PANELS[subject.job.kind](subject, subject.terms), MAX_PANELS)))
