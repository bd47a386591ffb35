"""Dates and times as people and platforms write them, in microseconds since 1970. No zone means the spec's, or UTC."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, spec_field
from app.ingest.cells.labels import read_labels, without_words_for_blank
from app.ingest.cells.zones import from_local, written_zone, zone_of
from app.ingest.formats.batches import CellLocation, Cells
from app.stats.arrays import Array
from app.storage.arrow import Column, encode, to_numpy

SECOND = 10**6
DAY = 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
    rf"(?P<either>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
    rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}",
)
_CLOCK = (
    r"(?:[t ,_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>am|pm)\b)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
    r"\s*(?:\([a-z ]+\)|\[?(?P<zone>[a-z]{3,4}|[a-z]+/[-+\w/]+)\]?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# Days since 1970 up to 2059, then a spreadsheet's days from 1990 to 2099: recent dates fit only one of them.
DAY_NUMBERS = range(10_957, 73_051)
_FIRST_SERIAL, _SERIAL_OF_1970 = 32_874, 25_569
_CLUES = ("day_first", "month_first", "either", "zoned", "zoneless", "day_number", "rounded")


@dataclass(frozen=True)
class Times:
    values: Array  # NO_TIME where the cell is blank
    clues: dict[str, CellLocation | None]  # about the order of day and month, zones and numbers
    rounded: int = 0  # epochs that look rounded to a power of ten


def read_times(cells: Cells, day_first: bool, zone: tzinfo | None = None) -> Times:
    values = cells.values
    if not pa.types.is_timestamp(values.type):
        texts = without_words_for_blank(read_labels(cells))
        values = _as_iso(texts)
    if values is not None:
        times = to_numpy(
            values.cast(pa.timestamp("us", values.type.tz), safe=False).cast(pa.int64()).fill_null(NO_TIME)
        )
        known = times != NO_TIME
        if zone and not values.type.tz:
            times = np.where(known, from_local(times, zone), NO_TIME)
        return Times(times, {"zoned" if values.type.tz else "zoneless": cells.first(known)})
    codes, distinct = encode(texts)
    times, clues = _parse(pc.utf8_lower(distinct), day_first, zone)
    cells.refuse(
        np.r_[times == NO_TIME, False][codes],
        "invalid_time",
        "is not a date or time. Write it like 2026-03-04 or 2026-03-04T15:30:00Z, or as epoch seconds. A zone's "
        f"abbreviation such as CST needs {spec_field('timezone')}.",
    )
    rows = {key: np.r_[seen, False][codes] for key, seen in clues.items()}
    rounded = int(rows["rounded"].sum()) if clues["rounded"].sum() > 2 else 0
    return Times(np.r_[times, NO_TIME][codes], {key: cells.first(seen) for key, seen in rows.items()}, rounded)


def read_moment(text: str, field: str, spec: DatasetSpec) -> int:
    """Read a moment that the spec states."""
    [time], clues = _parse(pa.array([text.strip().lower()]), bool(spec.day_first), zone_of(spec.timezone))
    if time == NO_TIME or (spec.day_first is None and clues["either"].any()):
        raise InvalidError("invalid_spec", f"{spec_field(field)} is {quote(text)}. Write it like 2026-03-04T15:30:00Z.")
    return int(time)


def write_time(time: int) -> str:
    within = int(np.clip(time, -(10**16), 10**17))
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=within):%Y-%m-%d %H:%M:%S} UTC"


def order_of_days(clues: dict[str, CellLocation], stated: bool | None) -> bool | None:
    """Tell whether the day comes first, if that is known. Refuse dates that contradict the spec or each other."""
    day, month = clues.get("day_first"), clues.get("month_first")
    if (day and month) or (day and stated is False) or (month and stated):
        found = [f"{each} has the {part} first" for part, each in (("day", day), ("month", month)) if each]
        raise InvalidError(
            "ambiguous_date",
            f"{'. '.join(found)}. The dates must agree with each other and with {spec_field('day_first')}.",
        )
    if day:
        return True
    return False if month else stated


def refuse_ambiguous_days(clues: dict[str, CellLocation], stated: bool | None) -> None:
    if order_of_days(clues, stated) is None and "either" in clues:
        choice = spec_field("day_first", text='"day_first" in the spec to true or false')
        raise InvalidError(
            "ambiguous_date",
            f"{clues['either']} could have the day or the month first, and no other date settles it. Set {choice}.",
        )


def _as_iso(texts: Column) -> Column | None:
    """Read ISO 8601, the commonest spelling, by a quick route."""
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            texts[:100].cast(pa.timestamp("us", zone))  # failing is slow, so fail early
            return texts.cast(pa.timestamp("us", zone))
    return None


def _parse(texts: Column, day_first: bool, zone: tzinfo | None) -> tuple[Array, dict[str, Array]]:
    times = np.full(len(texts), NO_TIME)
    clues = {key: np.zeros(len(texts), bool) for key in _CLUES}
    epoch, number = _numbers(texts, r"^(\d{9,19}([.,]\d*)?|\d([.,]\d+)?e\+?(0?[89]|1[0-8]))$")
    # Seconds, milliseconds, microseconds or nanoseconds: only one of them gives a year from 1973 to 5138.
    times[epoch] = np.round(number * 1000.0 ** (2 - np.searchsorted([1e11, 1e14, 1e17], number)))
    # Rounding to minutes or hours gives multiples of 100 seconds too, but only those of 300.
    clues["rounded"][epoch] = np.isin(times[epoch] % (300 * SECOND), (100 * SECOND, 200 * SECOND))

    rows, days = _numbers(texts, r"^\d{5}([.,]\d*)?$")
    fits = (days >= DAY_NUMBERS.start) & (days < DAY_NUMBERS.stop)
    rows, days = rows[fits], np.where(days >= _FIRST_SERIAL, days - _SERIAL_OF_1970, days)[fits]
    times[rows] = np.round(days * (DAY // SECOND)).astype(np.int64) * SECOND
    clues["day_number"][rows] = clues["zoneless"][rows] = True

    for pattern in _DATES:
        rows = np.flatnonzero(times == NO_TIME)
        found = pc.extract_regex(texts.take(rows), f"^{_WEEKDAY}{pattern}{_CLOCK}$")
        rows, found = rows[to_numpy(found.is_valid())], found.drop_null()
        if len(rows):
            own, seen = _assemble({field.name: found.field(field.name) for field in found.type}, day_first)
            # An offset says more than the name beside it.
            names = pc.if_else(seen["zoned"], "", found.field("zone"))
            times[rows] = _in_named_zones(own, names, zone)
            seen["zoned"] |= to_numpy(pc.not_equal(names, ""))
            for key, where in (seen | {"zoneless": ~seen["zoned"]}).items():
                clues[key][rows] = where
    local = clues["zoneless"] & (times != NO_TIME)
    times[local] = from_local(times[local], zone)
    return times, clues


def _numbers(texts: Column, pattern: str) -> tuple[Array, Array]:
    rows = np.flatnonzero(to_numpy(pc.match_substring_regex(texts, pattern)))
    return rows, to_numpy(pc.replace_substring(texts.take(rows), ",", ".").cast(pa.float64()))


def _in_named_zones(times: Array, names: Column, stated: tzinfo | None) -> Array:
    codes, distinct = encode(names)
    for code, name in enumerate(distinct.to_pylist()):
        if name:
            if (zone := written_zone(name, stated)) is None:
                return np.where(codes == code, NO_TIME, times)  # one is enough for a refusal
            rows = (codes == code) & (times != NO_TIME)
            times[rows] = from_local(times[rows], zone)
    return times


def _assemble(parts: dict[str, Column], day_first: bool) -> tuple[Array, dict[str, Array]]:
    def text(name: str) -> Array:
        return to_numpy(parts[name])

    def number(name: str) -> Array:
        return to_numpy(pc.utf8_lpad(pc.replace_substring(parts[name], ",", "."), 1, "0").cast(pa.float64()))

    clues = {"zoned": (text("utc") != "") | (text("sign") != "")}
    if "either" in parts:
        either, other = number("either"), number("other")
        clues |= {"day_first": either > 12, "month_first": other > 12, "either": either != other}
        day, month = np.where((either > 12) | (day_first & (other <= 12)), [either, other], [other, either])
    else:
        day = number("day")
        month = to_numpy(pc.index_in(parts["name"], pa.array(_MONTHS))) + 1 if "name" in parts else number("month")
    year, hour, half = number("year"), number("hour"), text("half")
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype(int)
    valid = (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == months)
    valid &= (hour <= np.where(half == "", 23, 12)) & (number("minute") < 60) & (number("second") < 61)
    hour = np.where(half == "", hour, hour % 12 + np.where(half == "pm", 12, 0))
    zone = np.where(text("sign") == "-", -1, 1) * (60 * number("zone_hour") + number("zone_minute"))
    seconds = 60 * (60 * hour + number("minute") - zone) + number("second")
    return np.where(valid, date.astype(np.int64) * DAY + np.round(seconds * SECOND).astype(np.int64), NO_TIME), clues
