"""What the labels of a period column mean: numbers, labels such as "week 3", or dates."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote
from app.ingest.limits import MAX_PERIODS
from app.ingest.source import CellLocation, Cells, fold
from app.ingest.times import DAY, order_of_days, read_times, refuse_ambiguous_days
from app.stats.arrays import Array

_NUMBERED = re.compile(r"(\D*?)(\d{1,7})(?:[.,]0*)?(?:st|nd|rd|th)?( ?[^\W\d]*)")
# A time of day moves this far when the clocks change.
_CLOCK_CHANGE = DAY // 24


def number_periods(labels: dict[str, CellLocation], spec: DatasetSpec) -> tuple[dict[str, int], list[Notice]]:
    seen = sorted(labels.values())
    if spec.first_period:
        seen.append(CellLocation(0, "spec", "first_period", spec.first_period))
    notices = []
    if _split_label(_as_date(seen[0].text)):
        numbers = _numbered(seen)
    else:
        numbers = _dated(seen, spec)
        if not spec.first_period:
            message = (
                f"The earliest date, {quote(seen[numbers.argmin()].text)}, was taken as period 1. If the treatment "
                'began later, set "first_period" to that date.'
            )
            notices.append(Notice("assumed_first_period", message))
    if spec.first_period:
        seen, numbers = seen[:-1], numbers[:-1] - numbers[-1] + 1
    if np.abs(numbers).max() > MAX_PERIODS:
        raise InvalidError(
            "limit_exceeded",
            f"{seen[np.abs(numbers).argmax()]} is past the limit of {MAX_PERIODS:,} periods. Count from 1, or set "
            '"first_period" to the label of the first period under treatment.',
        )
    return {location.text: int(number) for location, number in zip(seen, numbers, strict=True)}, notices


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


def _as_date(label: str) -> str:
    """A calendar week or month as its first day."""
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-?[wW]\d\d", label):
            return str(date.fromisoformat(label.upper()))
    if re.fullmatch(r"\d{4}-\d\d", label):
        return f"{label}-01"
    return f"1 {label}" if re.fullmatch(r"[A-Za-z]{3,9}[ -](19|20)\d\d", label) else label


def _dated(seen: list[CellLocation], spec: DatasetSpec) -> Array:
    """Numbered by the calendar, so that a date that is absent leaves a gap."""
    texts, lines = pa.array([_as_date(each.text) for each in seen]), np.array([each.line for each in seen])
    cells = Cells(seen[0].column, texts, lines, seen[0].place)
    try:
        clues = {key: each for key, each in read_times(cells, False).clues.items() if each}
    except InvalidError as error:
        advice = 'A period may also be a whole number, or a label such as "week 3".'
        raise InvalidError("invalid_period", f"{error.message} {advice}") from None
    refuse_ambiguous_days(clues, spec.day_first)
    times = read_times(cells, bool(order_of_days(clues, spec.day_first))).values
    distinct, elapsed = np.unique(times), times - times.min()
    if len(distinct) == 1:
        return np.ones(len(times), int)
    gaps = np.diff(distinct)
    if spec.period_days:
        step = spec.period_days * DAY
    elif gaps.min() >= 28 * DAY - _CLOCK_CHANGE and (months := _calendar_months(times)) is not None:
        return np.asarray(months // np.diff(np.unique(months)).min() + 1)
    else:
        step = round(gaps.min() / DAY) * DAY or gaps.min()
    numbers = np.round(elapsed / step)
    cells.refuse(
        np.abs(elapsed - numbers * step) > min(_CLOCK_CHANGE, step / 4),
        "invalid_period",
        f'is not a whole number of {step / DAY:g}-day periods from the earliest date. Set "period_length", or use '
        'the "events" layout if each unit has dates of its own.',
    )
    return np.asarray(numbers.astype(int) + 1)


def _calendar_months(times: Array) -> Array | None:
    """Months since the first, if the dates are evenly spaced months: on one day of each, or on its last."""
    days = ((times + DAY // 2) // DAY).astype("datetime64[D]")
    for anchored in (days, days + 1):
        months = anchored.astype("datetime64[M]")
        elapsed = (months - months.min()).astype(int)
        if len(np.unique(anchored - months)) == 1 and not (elapsed % np.diff(np.unique(elapsed)).min()).any():
            return np.asarray(elapsed)
    return None
