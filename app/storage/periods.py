"""Tells how long a dataset's period is."""

import re
from collections.abc import Iterable, Sequence

from app.contracts.datasets import DatasetSpec
from app.errors import Notice
from app.storage.manifest import Manifest
from app.text import noun_in

MONTH_DAYS = 30.4375  # the mean over four years
DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "fortnight": 14, "month": MONTH_DAYS}
DAYS_IN |= {"quarter": 3 * MONTH_DAYS, "year": 12 * MONTH_DAYS}


def period_days(spec: DatasetSpec, manifest: Manifest) -> float | None:
    """Return the length of a period in days, or None if nothing tells it."""
    return spec.period_days or manifest.period_days or implied_period_days(spec, manifest.warnings)


def implied_period_days(spec: DatasetSpec, warnings: Sequence[Notice]) -> float | None:
    """Return the length that the spec states or a column's name suggests, for where the labels do not tell."""
    if spec.period_days or spec.layout == "events":
        return spec.period_days or 7
    for each in warnings:
        if each.code == "assumed_first_period" and (spacing := re.search(r"period as (\d+) (day|month)", each.message)):
            return int(spacing[1]) * DAYS_IN[spacing[2]]  # only this sentence records it for format 2's snapshots
    column = spec.columns if spec.layout == "wide" else recognised_columns(warnings).get("period", spec.period)
    return days_named_in(column)


def days_named_in(text: str) -> float | None:
    """Return the length of the period that a label or a column is named after, such as "week 3" or `month_number`."""
    for short, noun in (("d", "day"), ("wk", "week")):
        text = re.sub(rf"(?i)(?<![a-z]){short}(?![a-z])", noun, text)
    return DAYS_IN.get(noun_in(text, DAYS_IN) or "")


def recognised_columns(warnings: Iterable[Notice]) -> dict[str, str]:
    """Return the columns that were recognised by their usual names, keyed by the spec's field for each."""
    found: dict[str, str] = {}
    for each in warnings:
        if each.code == "recognised_columns" and each.fields:
            found |= {mention.name: mention.value for mention in each.fields if mention.name}
        elif each.code == "recognised_columns":  # formats 1 and 2 stored only the sentence
            found |= {field: column for column, field in re.findall(r'"([^"]*)" as "(\w+)"', each.message)}
    return found
