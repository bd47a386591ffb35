"""Between moments and what a zone's clocks show, both in microseconds since 1970. No zone means UTC."""

from collections.abc import Callable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa

from app.stats.arrays import Array
from app.storage.arrow import encode

_MICROSECOND = timedelta(microseconds=1)
_QUARTER_HOUR = 900 * 10**6  # clocks change on these
# Hours from UTC. CST, IST and BST each name several zones, so only the spec's zone settles them.
_ABBREVIATIONS = {
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "sast": 2,
    "brt": -3,
    "jst": 9,
    "kst": 9,
    "hkt": 8,
    "sgt": 8,
    "awst": 8,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}


def zone_of(name: str | None) -> tzinfo | None:
    return ZoneInfo(name) if name else None


def written_zone(name: str, stated: tzinfo | None) -> tzinfo | None:
    """Return the zone that a cell names in lower case, if that is known."""
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=stated)
        if (moment.tzname() or "").lower() == name:
            return timezone(moment.utcoffset() or timedelta())
    if name in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name]))
    return zone_of(_zone_names().get(name))


def to_local(times: Array, zone: tzinfo | None) -> Array:
    if zone is None:
        return times
    return np.asarray(times + _offsets(times, lambda moment: zone.fromutc(moment.replace(tzinfo=zone))))


def from_local(times: Array, zone: tzinfo | None) -> Array:
    """An hour that the clocks repeat is taken as its first."""
    if zone is None:
        return times
    return np.asarray(times - _offsets(times, lambda moment: moment.replace(tzinfo=zone)))


def _offsets(times: Array, place: Callable[[datetime], datetime]) -> Array:
    codes, quarters = encode(pa.array(times.clip(-(10**15), 10**16) // _QUARTER_HOUR))
    moments = (datetime(1970, 1, 1) + timedelta(minutes=15 * quarter) for quarter in quarters.to_pylist())
    return np.array([(place(each).utcoffset() or timedelta()) // _MICROSECOND for each in moments], np.int64)[codes]


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
