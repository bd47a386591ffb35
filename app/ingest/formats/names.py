"""The names that exports usually give to the columns that a spec must name."""

import re
from collections.abc import Iterable

from app.text import fold

_WHO = "unit user customer visitor account member client device subject participant person player patient subscriber"
_MOMENT = ["", "at", "on", "time", "timestamp", "ts", "date", "datetime"]
_TIMES = "timestamp ts time date datetime dt ds day eventtime eventtimestamp eventts eventdate eventdatetime eventat"
_ENTERED = "assigned assignment exposed exposure firstexposed firstexposure firstseen enrolled enrollment enrolment"
_EVENT = "event|insert|message|row|record|line|lineitem|request|transaction|txn|hit|dedup|dedupe|idempotency"


def _joined(stems: str, endings: Iterable[str]) -> set[str]:
    return {stem + ending for stem in stems.split() for ending in endings}


# Without case, spaces or punctuation. A bare "id" is left out: it is as often a row's number.
_USUAL = {
    "unit": _joined(_WHO, ["", "id", "key", "uuid"]) - {"device", "client", "account", "member", "subscriber"}
    | {"uid", "anonymousid", "distinctid", "userpseudoid", "entityid"},
    "arm": _joined("arm variant variation group treatment", ["", "id", "key", "name"])
    | _joined("experiment test ab abtest treatment", ["group", "arm", "variant"])
    | {"condition", "branch"},
    "period": _joined("period week day month", ["", "number", "num", "no", "index", "start", "startdate"])
    | {"date", "dt", "ds", "wk", "yearweek", "isoweek", "weekof", "eventdate", "activitydate"},
    "timestamp": {*_TIMES.split(), "occurredat", "createdat"},
    "assigned_at": _joined(_ENTERED, _MOMENT) - {"assigned", "assignment", "exposed", "exposure", "enrolled"}
    | {"enteredat", "entrytime", "entrydate", "bucketedat", "randomizedat", "randomisedat"},
    "experiment": _joined("experiment exp test abtest flag featureflag", ["id", "key", "name", "slug"])
    | {"experiment", "abtest", "featureflag"},
    "bucket": _joined("bucket", ["id", "key", "number", "no", "index"]),
    "metric": _joined("metric kpi", ["", "id", "key", "name"]),
    "units": {"n", "count", "samplesize", "users", "visitors", "nunits", "nusers", "unitcount", "usercount"},
    "mean": {"avg", "average"},
    "variance": {"var"},
}
# In a file of exposures, any time will do if none is called an exposure's.
_FALLBACKS = {"assigned_at": _USUAL["timestamp"]}


def plain(name: str) -> str:
    """Return what `userId`, `User ID` and `user_id` have in common."""
    return re.sub(r"[\W_]", "", fold(name))


def fitting(field: str, names: Iterable[str]) -> list[str]:
    """Return the columns that could be a spec's field, judged by their names."""
    names = list(names)
    for usual in ({plain(field)}, _USUAL.get(field, set()), _FALLBACKS.get(field, set())):
        if found := [name for name in names if plain(name) in usual]:
            return found
    return []


def guess_columns(names: Iterable[str], fields: Iterable[str]) -> dict[str, str]:
    """Return the column of each field that exactly one fits."""
    names = list(names)
    return {field: found[0] for field in fields if len(found := fitting(field, names)) == 1}


def identifies_rows(name: str) -> bool:
    """Tell whether a column is called like an id of its own for each event."""
    return bool(re.fullmatch(rf"({_EVENT})?(id|key|uuid|guid)", plain(name)))
