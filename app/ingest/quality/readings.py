"""Finds the readings that contradict themselves, or each other."""

from bisect import bisect_right
from collections import defaultdict
from itertools import groupby
from math import isclose, isnan

from app.errors import Notice, counted, spec_field
from app.storage.manifest import Doubt
from app.storage.readings import Reading

NAMED = 10  # readings in one warning


Faults = dict[str, list[Reading]]

_CONTRADICTIONS = {
    "no_units": ("with no units, or not a whole number of them", ""),
    "negative_variance": ("with a negative variance", ""),
    "conflicting_readings": (
        "given twice with different figures",
        f" If these are segments, pick one with {spec_field('where')}.",
    ),
    "falling_units": ("with which the units would fall", " Each reading must cover everything since the start."),
}
_HARMLESS = {"blank_mean": ("with no mean", ""), "repeated_readings": ("the same as another", "")}


def sound_readings(readings: list[Reading]) -> tuple[list[Reading], Faults]:
    """Return those that stand, and the others by their fault."""
    faults: Faults = defaultdict(list)
    repeats = defaultdict(list)
    for each in readings:
        if fault := _fault(each):
            faults[fault].append(each)
        else:
            repeats[each[:4]].append(each)
    single = []
    for _, same in sorted(repeats.items()):
        fullest, *others = sorted(same, key=lambda each: isnan(each.variance))
        if all(_agree(fullest, other) for other in others):
            single.append(fullest)
            faults["repeated_readings"] += others
        else:
            faults["conflicting_readings"].append(fullest)
    sound: list[Reading] = []
    for _, own in groupby(single, key=lambda each: each[:3]):
        series = list(own)
        kept = _longest_rise([each.units for each in series])
        for index, each in enumerate(series):
            (sound if index in kept else faults["falling_units"]).append(each)
    return sound, {fault: sorted(own) for fault, own in faults.items() if own}


def fault_doubts(faults: Faults, is_history: bool) -> list[Doubt]:
    """A history has no verdict of its own to reach, so its faults are no suspicions."""
    doubts = []
    for fault, readings in faults.items():
        what, advice = (_CONTRADICTIONS | _HARMLESS)[fault]
        more = f"; and {len(readings) - NAMED:,} more" if len(readings) > NAMED else ""
        named = "; ".join(each.label for each in readings[:NAMED])
        message = f"Left out: {counted(len(readings), 'reading')} {what} ({named}{more}).{advice}"
        code = fault if is_history or fault in _HARMLESS else f"suspected_{fault}"
        metrics, periods = sorted({each.metric for each in readings}), sorted({each.period for each in readings})
        doubts.append(Doubt(notice=Notice(code, message), metrics=metrics, periods=periods))
    return doubts


def _fault(reading: Reading) -> str | None:
    if not (reading.units > 0 and reading.units.is_integer()):
        return "no_units"
    if reading.variance < 0:
        return "negative_variance"
    return "blank_mean" if isnan(reading.mean) else None


def _agree(one: Reading, other: Reading) -> bool:
    return all(isclose(mine, theirs) or isnan(theirs) for mine, theirs in zip(one[4:], other[4:], strict=True))


def _longest_rise(units: list[float]) -> set[int]:
    """Keep the most readings whose units never fall, so that a spike costs only itself. Earlier ones win ties."""
    starts: list[float] = []
    lengths = [0] * len(units)  # of the longest run that begins at each
    for index in reversed(range(len(units))):
        place = bisect_right(starts, -units[index])
        starts[place : place + 1] = [-units[index]]
        lengths[index] = place + 1
    kept, floor = set[int](), 0.0
    for index, count in enumerate(units):
        if lengths[index] == len(starts) - len(kept) and count >= floor:
            kept.add(index)
            floor = count
    return kept
