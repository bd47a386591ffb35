"""Finds when the events begin and end, ignoring the few outliers that a wrong clock has put far from the rest."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.ingest.cells.times import DAY
from app.stats.arrays import Array
from app.storage.arrow import to_numpy

STRAY_SHARE = 0.01
FEWEST_EVENTS = 30  # fewer show no pattern to stray from


@dataclass(frozen=True)
class Activity:
    """For each day with events, in order: their number, the first and the last."""

    counts: Array
    firsts: Array
    lasts: Array


@dataclass(frozen=True)
class Bound:
    time: int
    strays: int = 0  # events beyond it


def activity_of(times: Array) -> Activity:
    return merge_activity([Activity(np.ones(len(times), int), times, times)])


def merge_activity(parts: list[Activity]) -> Activity:
    rules = {"counts": "sum", "firsts": "min", "lasts": "max"}
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in rules}
    table = pa.table(columns | {"day": columns["firsts"] // DAY})
    days = table.group_by("day", use_threads=False).aggregate(list(rules.items())).sort_by("day")
    return Activity(*(to_numpy(days[f"{name}_{rule}"]) for name, rule in rules.items()))


def last_event(activity: Activity, began: int) -> Bound:
    """Strays follow a silence that is longer than a weekend, and far longer than any since the first exposure."""
    gaps = np.where(activity.lasts[:-1] >= began, activity.firsts[1:] - activity.lasts[:-1], 0)
    longest_yet = np.maximum.accumulate(np.r_[DAY, gaps])[:-1]
    later = activity.counts.sum() - activity.counts.cumsum()[:-1]
    for day in np.flatnonzero((gaps > 3 * longest_yet) & _few(later, activity))[:1]:
        return Bound(int(activity.lasts[day]), int(later[day]))
    return Bound(int(activity.lasts[-1]))


def first_event(activity: Activity, began: int) -> Bound:
    """Old events thin out by nature, so only a year's silence sets some apart."""
    apart = (activity.firsts[1:] - activity.lasts[:-1] > 365 * DAY) & (activity.lasts[:-1] < began)
    earlier = activity.counts.cumsum()[:-1]
    for day in np.flatnonzero(apart & _few(earlier, activity))[-1:]:
        return Bound(int(activity.firsts[day + 1]), int(earlier[day]))
    return Bound(int(activity.firsts[0]))


def _few(counts: Array, activity: Activity) -> Array:
    total = activity.counts.sum()
    return np.asarray((counts <= max(3, STRAY_SHARE * total)) & (total - counts >= FEWEST_EVENTS))
