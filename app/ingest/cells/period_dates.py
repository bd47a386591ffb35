"""Dates as periods on a calendar that all units share. A date that is absent leaves a gap."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, spec_field
from app.ingest.cells.period_labels import as_dates, span_of
from app.ingest.cells.times import DAY, order_of_days, read_moment, read_times, refuse_ambiguous_days
from app.ingest.cells.zones import to_local, zone_of
from app.ingest.formats.batches import CellLocation, Cells
from app.stats.arrays import Array
from app.storage.periods import MONTH_DAYS

# A time of day moves this far when the clocks change.
_CLOCK_CHANGE = DAY // 24
_ZONE = re.compile(r"(:\d\d(?:[.,]\d+)?) ?(?:[-+]\d\d(?::?\d\d)?|[a-z]+/[-+\w/]+)$", re.IGNORECASE)
OWN_DATES = (
    f"Set {spec_field('period_length')}, or send the exposures as {spec_field('assignments')} if each unit has dates "
    "of its own."
)


@dataclass(frozen=True)
class Calendar:
    numbers: Array  # each label's period
    slots: Array  # its place among the labels, of which several may make up a period
    whole: range  # the periods that the data cover
    rows_per_period: int = 1
    notices: list[Notice] = field(default_factory=list)
    period_days: float | None = None  # where the labels tell it


def read_dates(seen: list[CellLocation], spec: DatasetSpec) -> Array:
    """Read dates on the local clock, so that a midnight is its date wherever it was."""
    cells = _cells(seen, as_dates(seen, weekly=spec.period_days == 7))
    zone = zone_of(spec.timezone)
    try:
        clues = {key: each for key, each in read_times(cells, False, zone).clues.items() if each}
    except InvalidError as error:
        advice = 'A period may also be a whole number, or a label such as "week 3".'
        raise InvalidError("invalid_period", f"{error.marked} {advice}") from None
    refuse_ambiguous_days(clues, spec.day_first)
    day_first = bool(order_of_days(clues, spec.day_first))
    local = to_local(read_times(cells, day_first, zone).values, zone)
    if (local % DAY).any():
        unzoned = pa.array([_ZONE.sub(r"\1", text) for text in cells.values.to_pylist()])
        written = read_times(replace(cells, values=unzoned), day_first, zone).values
        if not ((written := to_local(written, zone)) % DAY).any():
            return written
    return local


def local_moment(text: str, name: str, spec: DatasetSpec) -> int:
    return int(to_local(np.array([read_moment(text, name, spec)]), zone_of(spec.timezone))[0])


def calendar_of(seen: list[CellLocation], spec: DatasetSpec) -> Calendar:
    """`seen` ends with "first_period", if the spec has one."""
    times, own = read_dates(seen, spec), slice(len(seen) - seen[-1].in_spec)
    dates = times[own]
    origin = _snapped(times[-1], dates) if seen[-1].in_spec else dates.min()
    times = np.r_[dates, origin]
    gaps, elapsed = np.diff(np.unique(times)), dates - origin
    step = round(spec.period_days * DAY) if spec.period_days else 0
    monthly = not step and len(gaps) and gaps.min() >= 28 * DAY - _CLOCK_CHANGE
    if monthly and (months := calendar_months(times)) is not None:
        apart = np.diff(np.unique(months)).min()
        first_days = ((dates + DAY // 2) // DAY).astype("datetime64[D]").astype("datetime64[M]")
        lengths = ((first_days + apart).astype("datetime64[D]") - first_days).astype(int) * DAY
        calendar = _row_per_period((months[:-1] - months[-1]) // apart + 1, dates, lengths, seen[own], spec)
        return replace(calendar, period_days=float(apart * MONTH_DAYS))
    step = step or (round(gaps.min() / DAY) * DAY or gaps.min() if len(gaps) else DAY)
    numbers = np.round(elapsed / step).astype(int)
    off = np.abs(elapsed - numbers * step) > min(_CLOCK_CHANGE, step / 4)
    if not off.any():
        calendar = _row_per_period(numbers + 1, dates, step, seen[own], spec)
        return replace(calendar, period_days=float(step / DAY) if len(gaps) else None)
    days = np.round(elapsed / DAY).astype(int)
    on_days = (np.abs(elapsed - days * DAY) <= _CLOCK_CHANGE).all()
    if spec.period_days and not step % DAY and on_days and np.gcd.reduce(days - days.min()) == 1:
        return _summed_days(days, origin, step // DAY, spec)
    start = f"{spec_field('first_period')}" if seen[-1].in_spec else "the earliest date"
    zone = "" if on_days else f" If these are local midnights, set {spec_field('timezone')}."
    raise InvalidError(
        "invalid_period",
        f"{seen[off.argmax()]} is not a whole number of {step / DAY:g}-day periods from {start}. {OWN_DATES}{zone}",
    )


def _cells(seen: list[CellLocation], texts: list[str]) -> Cells:
    return Cells(seen[0].column, pa.array(texts), np.array([each.line for each in seen]), seen[0].place)


def _snapped(first: int, dates: Array) -> int:
    """A bare date means the label that is hours from it, where no other is near."""
    near = np.unique(dates[np.abs(dates - first) < DAY])
    apart = np.diff(np.unique(dates)).min(initial=2 * DAY) >= 2 * DAY
    return int(near[0]) if len(near) == 1 and apart and not first % DAY else first


def _row_per_period(
    numbers: Array, dates: Array, length: Array | int, seen: list[CellLocation], spec: DatasetSpec
) -> Calendar:
    covered = np.ones(len(dates), bool)
    if spec.start:
        covered &= dates + _CLOCK_CHANGE >= local_moment(spec.start, "start", spec)
    if spec.end:
        covered &= dates + length - _CLOCK_CHANGE <= local_moment(spec.end, "end", spec)
    if not covered.any():
        raise _no_whole_period()
    whole = range(int(numbers[covered].min()), int(numbers[covered].max()) + 1)
    return Calendar(numbers, numbers, whole, notices=[] if spec.end else _short_last_span(seen, dates, spec))


def _short_last_span(seen: list[CellLocation], dates: Array, spec: DatasetSpec) -> list[Notice]:
    ends = [replace(each, text=span[1]) for each in seen if (span := span_of(each.text))]
    if len(ends) < max(len(seen), 2):
        return []
    lengths = read_dates([*ends, *seen], spec)[: len(ends)] - dates
    if lengths[dates.argmax()] >= 0.9 * np.median(lengths):
        return []
    message = (
        f"The last period, {quote(seen[dates.argmax()].text)}, is shorter than the others, so it may be incomplete. "
        f"Set {spec_field('end')} to leave it out."
    )
    return [Notice("suspected_short_period", message)]


def _summed_days(days: Array, origin: int, length: int, spec: DatasetSpec) -> Calendar:
    """`days` count from the start of period 1."""
    start = -((origin - local_moment(spec.start, "start", spec)) // DAY) if spec.start else days.min()
    end = (local_moment(spec.end, "end", spec) - origin) // DAY if spec.end else days.max() + 1
    numbers = days // length + 1
    first = -(-start // length) + 1
    whole = range(
        int(max(numbers.min(), first if spec.start else min(first, 1))), int(min(numbers.max(), end // length)) + 1
    )
    if not whole:
        raise _no_whole_period()
    notice = Notice("summed_days", f"The rows are daily, and were summed to periods of {length} days.")
    return Calendar(numbers, days, whole, length, [notice])


def _no_whole_period() -> InvalidError:
    return InvalidError(
        "no_whole_period",
        f"The dates cover no whole period. Check {spec_field('period_length')}, {spec_field('start')} and "
        f"{spec_field('end')}.",
    )


def calendar_months(times: Array) -> Array | None:
    """Return months since the first, if the dates are evenly spaced months: on one day of each, or on its last."""
    days = ((times + DAY // 2) // DAY).astype("datetime64[D]")
    for anchored in (days, days + 1):
        months = anchored.astype("datetime64[M]")
        elapsed = (months - months.min()).astype(int)
        if len(np.unique(anchored - months)) == 1 and not (elapsed % np.diff(np.unique(elapsed)).min()).any():
            return np.asarray(elapsed)
    return None
