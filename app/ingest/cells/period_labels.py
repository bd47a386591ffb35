"""Labels of calendar weeks, months, quarters and spans, rewritten as the dates on which they begin."""

import re
from contextlib import suppress
from datetime import date, timedelta

from app.errors import InvalidError
from app.ingest.formats.batches import CellLocation
from app.text import fold

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_KIND = r"(?P<kind>w|wk|week|kw|cw|m|q)[-_ ]?(?P<number>\d\d?)"
_IN_YEAR = (
    re.compile(rf"{_YEAR}[-_/, ]*{_KIND}"),
    re.compile(rf"{_KIND}[-_/, ]+{_YEAR}"),
    re.compile(rf"{_YEAR}(?P<kind>)(?P<number>\d\d)(?:\.0)?"),
    re.compile(rf"{_YEAR}(?P<kind>)(?!\.0+$)[-_/. ](?P<number>\d\d?)"),
    re.compile(rf"(?P<number>\d\d?)(?P<kind>)[-/.]{_YEAR}"),
)
_END = r"\d{4}-\d\d-\d\d(?:[ t][\d:.]+)?|\d\d?[./]\d\d?[./]\d{2,4}|\w+ \w+,? \d{4}"
_SPAN = re.compile(rf"\[?({_END}) ?(?:/|-|–|—|to|\.\.|,) ?({_END})[)\]]?")


def span_of(label: str) -> tuple[str, str] | None:
    match = _SPAN.fullmatch(fold(label))
    return (match[1], match[2]) if match else None


def as_dates(seen: list[CellLocation], *, weekly: bool = False) -> list[str]:
    """Rewrite calendar labels as the dates on which they begin. Other labels stay as they are."""
    texts = [_start_of(each.text) for each in seen]
    found = {index: match for index, text in enumerate(texts) if (match := _in_year(text))}
    bare = [(int(match["year"]), int(match["number"])) for match in found.values() if not match["kind"]]
    # 202603 is a month, unless a higher number or a date in the spec shows that these are weeks.
    weekly |= any(not 1 <= number <= 12 for _, number in bare)
    weekly |= seen[-1].in_spec and bool(re.fullmatch(r"\d{4}-\d\d-(?!01)\d\d", texts[-1]))
    for index, match in found.items():
        year, number = int(match["year"]), int(match["number"])
        kind = match["kind"] or ("w" if weekly else "m")
        with suppress(ValueError):
            if kind in ("m", "q"):
                texts[index] = str(date(year, number if kind == "m" else 3 * number - 2, 1))
            elif match["kind"] and number:
                texts[index] = str(date.fromisocalendar(year, number, 1))
            elif number <= 53:
                texts[index] = str(_monday(year, number, bare or [(year - 1, 52)], seen[index]))
    return texts


def _start_of(label: str) -> str:
    if span := span_of(label):
        return span[0]
    if match := re.fullmatch(r"(?:week (?:of|starting|beginning|commencing)|w/c) (.{6,})", fold(label)):
        return match[1]
    return f"1 {label}" if re.fullmatch(r"[A-Za-z]{3,9}[ -](19|20)\d\d", label) else label


def _in_year(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(fold(text)) for pattern in _IN_YEAR)), None)


def _monday(year: int, week: int, weeks: list[tuple[int, int]], location: CellLocation) -> date:
    """Databases disagree on which years have a week 53, so a year has one if the labels do."""
    first = min(weeks)[0]
    may_be_long = date(year, 12, 28).isocalendar().week == 53 or date(year, 12, 31).weekday() in (0, 6)
    if (week == 0 and year > first) or (week == 53 and not may_be_long and year < max(weeks)[0]):
        raise InvalidError(
            "invalid_period",
            f"{location} is part of a week that the new year cuts in two. Label each week by its first day.",
        )
    earlier = sum(52 + ((each, 53) in weeks) for each in range(first, year))
    return date.fromisocalendar(first, 1, 1) + timedelta(weeks=earlier + week - 1)
