"""What the labels of a period column mean: numbers, labels such as "week 3", or dates."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, spec_field
from app.ingest.cells.period_dates import Calendar, calendar_of
from app.ingest.cells.period_labels import as_dates
from app.ingest.cells.times import DAY_NUMBERS
from app.ingest.formats.batches import CellLocation
from app.limits import MAX_PERIODS
from app.stats.arrays import Array
from app.storage.periods import days_named_in
from app.text import fold

_NUMBERED = re.compile(r"(\D*?)(\d{1,7})(?:[.,]0*)?(?:st|nd|rd|th)?( ?[^\W\d]*)")


@dataclass(frozen=True)
class Numbering:
    numbers: dict[str, int]  # by label
    slots: dict[str, int]  # the same for labels that mean the same; several may make up a period
    calendar: Calendar


def number_periods(labels: dict[str, CellLocation], spec: DatasetSpec) -> Numbering:
    seen = sorted(labels.values())
    stated = [CellLocation(0, "spec", "first_period", spec.first_period)] if spec.first_period else []
    # Within one year, 202610 counts alike as a week and as a month.
    in_one_year = stated and all(
        re.fullmatch(rf"{re.escape(seen[0].text[:4])}\d\d", each.text) for each in seen + stated
    )
    if are_dates(seen + stated) and (spec.start or spec.end or not in_one_year):
        calendar = calendar_of(seen + stated, spec)
        if not stated:
            message = (
                f"The earliest date, {quote(seen[calendar.slots.argmin()].text)}, was taken as period 1. If the "
                f"treatment began later, set {spec_field('first_period')} to that date."
            )
            calendar.notices.append(Notice("assumed_first_period", message))
    else:
        if spec.start or spec.end:
            raise InvalidError(
                "invalid_spec",
                f"{spec_field('start')} and {spec_field('end')} need dates as periods. {seen[0]} is not one.",
            )
        numbers = _numbered(seen + stated)
        notices = numbering_notices(numbers[: len(seen)].tolist(), spec)
        numbers = numbers[:-1] - numbers[-1] + 1 if stated else numbers
        whole = range(int(numbers.min()), int(numbers.max()) + 1)
        calendar = Calendar(numbers, numbers, whole, period_days=days_named_in(seen[0].text))
        calendar.notices.extend(notices)
    if (furthest := np.abs(calendar.numbers)).max() > MAX_PERIODS:
        raise InvalidError(
            "limit_exceeded",
            f"{seen[furthest.argmax()]} is past the limit of {MAX_PERIODS:,} periods. Count from 1, or set "
            f"{spec_field('first_period')} to the label of the first period under treatment.",
        )
    texts = [location.text for location in seen]
    return Numbering(
        dict(zip(texts, calendar.numbers.tolist(), strict=True)),
        dict(zip(texts, (calendar.slots - calendar.slots.min()).tolist(), strict=True)),
        calendar,
    )


def numbering_notices(numbers: list[int], spec: DatasetSpec) -> list[Notice]:
    """Warn of numbers that seem to be the calendar's, and not to count from the start of the treatment."""
    ordered = sorted(set(numbers))
    if spec.layout == "snapshots":  # its periods may be skipped
        return []
    gaps = [(before, after) for before, after in pairwise(ordered) if after > before + 1]
    if ordered[0] == 1 and ordered[-1] in (52, 53) and len(gaps) == 1 and gaps[0][0] + 10 < gaps[0][1] < 52:
        message = (
            f"The periods are 1 to {gaps[0][0]} and {gaps[0][1]} to {ordered[-1]}. If they are calendar weeks around "
            "New Year, they were read in the wrong order: write them like 2026-W01, or count from 1."
        )
        return [Notice("suspected_calendar_weeks", message)]
    if (first := ordered[0]) <= 1 or spec.first_period:
        return []
    advice = "number the columns from 1" if spec.layout == "wide" else f"set {spec_field('first_period', first)}"
    message = (
        f"The periods begin at {first}, and jobs that need an earlier one are refused. If they are calendar weeks or "
        f"the like, and the treatment began in {first}, {advice}."
    )
    return [Notice("late_first_period", message)]


def are_dates(seen: list[CellLocation]) -> bool:
    labels = [_split_label(text) for text in as_dates(seen)]
    own = [label for label, location in zip(labels, seen, strict=True) if not location.in_spec]
    return not own[0] or all(label and not label.prefix + label.suffix and label.number in DAY_NUMBERS for label in own)


@dataclass(frozen=True)
class _NumberedLabel:
    prefix: str  # with any hyphen before the digits
    number: int
    suffix: str

    @property
    def word(self) -> str:
        return self.prefix.rstrip("-")


def _split_label(text: str) -> _NumberedLabel | None:
    match = _NUMBERED.fullmatch(fold(text).replace("−", "-"))
    if match is None:
        return None
    prefix, digits, suffix = (re.sub(r"[ _+]", "", part) for part in match.groups())
    return _NumberedLabel(prefix, int(digits), suffix)


def _numbered(seen: list[CellLocation]) -> Array:
    """The words around the numbers must be the same. A hyphen that all labels have is no minus sign."""
    labels: list[_NumberedLabel] = []
    for location in seen:
        label = _split_label(location.text)
        if label is None:
            raise _unlike_the_others(location)
        labels.append(label)
        if location.in_spec and not label.word:
            continue  # "first_period" may be a bare number
        if (label.word, label.suffix) != (labels[0].word, labels[0].suffix) or "." in label.prefix:
            raise _unlike_the_others(location)
    shared = min((label.prefix for label in labels if label.word), key=len, default="")
    signs = [-1 if label.prefix.removeprefix(shared).endswith("-") else 1 for label in labels]
    return np.array([sign * label.number for sign, label in zip(signs, labels, strict=True)])


def _unlike_the_others(location: CellLocation) -> InvalidError:
    return InvalidError(
        "invalid_period",
        f'{location} is not a period like the others. Use whole numbers, labels such as "week 3", or dates.',
    )
