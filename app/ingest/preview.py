"""Suggests a spec from the first rows of a file. What they cannot show is left to the upload's defaults."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from app.contracts.datasets import DatasetSpec
from app.contracts.preview import Preview
from app.errors import Notice, quote, quote_all
from app.ingest.beginning import read_beginning
from app.ingest.cells.numbers import count_number_like, read_numbers
from app.ingest.formats.batches import Cells
from app.ingest.formats.names import fitting, identifies_rows, plain
from app.limits import MAX_ARMS, MAX_METRICS, MAX_PERIODS
from app.text import fold

Values = Sequence[str | None]
Table = dict[str, list[str | None]]

SHOWN_ROWS = 10
UNITS_TO_TELL_A_COVARIATE = 30

_MEANINGS = {
    "unit": "who each row is about",
    "arm": "each unit's arm",
    "period": "each row's period",
    "timestamp": "each event's time",
    "assigned_at": "each unit's time of exposure",
}
_KEYS = {
    "long": ["unit", "arm", "period"],
    "wide": ["unit", "arm"],
    "events": ["unit", "arm", "timestamp"],
    "buckets": ["arm", "period"],
    "snapshots": ["arm", "period"],
}
_LIKE_A_CONTROL = re.compile(
    r"(control|ctrl|ctl|baseline|holdout|holdback|placebo)(group|arm)?|original|off|(group|variant|arm)?a"
)
_PERIOD_WORD = r"(?:(?:week|wk|day|month|period|w|d|m|p|t)[_ ]?)"
_WIDE_NAMES = {
    rf"({_PERIOD_WORD})(-?\d+)": "{}{{period}}",
    rf".+?([_ .]{_PERIOD_WORD}?|)(-?\d+)": "{{metric}}{}{{period}}",
    rf"({_PERIOD_WORD})(-?\d+)([_ .]).+": "{}{{period}}{}{{metric}}",
}


def preview(file: bytes, assignments: bytes | None, stated: DatasetSpec) -> Preview:
    main = read_beginning(file, stated, "file")
    exposures = read_beginning(assignments, stated, "assignments").cells if assignments is not None else {}
    guess = _Guess(main.cells, exposures, stated)
    return Preview(
        columns=list(main.cells),
        rows=[list(row) for row in zip(*(values[:SHOWN_ROWS] for values in main.cells.values()), strict=True)],
        assignment_columns=list(exposures),
        arms=guess.arms,
        metrics=guess.metrics[:MAX_METRICS],
        spec=guess.spec,
        warnings=[*guess.notices, *main.notices],
    )


class _Guess:
    def __init__(self, table: Table, exposures: Table, stated: DatasetSpec) -> None:
        self._table, self._exposures = table, exposures
        self.spec: dict[str, Any] = stated.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        self.notices: list[Notice] = []
        layout = self.spec.setdefault("layout", _layout(table, has_exposures=bool(exposures)))
        if layout == "events" and not exposures:
            self._doubt(
                "needs_assignments", "Events need a file of exposures too: each unit's arm and when it entered."
            )
        for key in (*_KEYS[layout], *(["assigned_at"] if exposures and layout in ("long", "events") else [])):
            if key not in self.spec and not (key == "arm" and layout == "events" and not exposures):
                self._choose(key)
        self.arms = _distinct(_column(exposures or table, self.spec.get("arm")))[:MAX_ARMS]
        if "control" not in self.spec and self.arms:
            self._choose_control()
        self.metrics = self._metrics()

    def _doubt(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def _free(self, table: Table) -> list[str]:
        keys = (*_MEANINGS, "cluster", "event_id", "metric_name", "metric_value")
        named = [*(self.spec.get(key, "") for key in keys), *self.spec.get("where", ())]
        named += [name for key in ("covariates", "strata") for name in self.spec.get(key, ())]
        taken = {fold(name) for name in named}
        return [name for name in table if fold(name) not in taken]

    def _choose(self, key: str) -> None:
        table = self._exposures if self._exposures and key in ("arm", "assigned_at") else self._table
        free = self._free(table)
        if key == "unit" and self._exposures:
            free = [name for name in free if plain(name) in map(plain, self._exposures)]
        by_name = fitting(key, free)
        found = by_name
        if key == "arm":
            found = [name for name in by_name or free if "control" in map(plain, _distinct(table[name]))] or by_name
        elif key == "unit":
            found = by_name or [name for name in free if plain(name).endswith("id")]
        elif key == "period" and (units := _column(table, self.spec.get("unit"))):
            found = [name for name in by_name if not _repeats(units, table[name])] or by_name
        if not found:
            self._doubt("column_not_found", f"No column could be told to hold {_MEANINGS[key]}. Choose one.")
            return
        self.spec[key] = found[0]
        if len(by_name) != 1:
            others = [name for name in by_name or found if name != found[0]]
            rivals = f"; it could also be {quote_all(others)}" if others else ""
            self._doubt("column_guessed", f"{quote(found[0])} was taken to hold {_MEANINGS[key]}{rivals}. Check it.")

    def _choose_control(self) -> None:
        usual = [arm for arm in self.arms if fold(arm) == "control"]
        likely = [arm for arm in self.arms if _LIKE_A_CONTROL.fullmatch(plain(arm))]
        if len(self.arms) > 1:
            usual += [arm for arm in self.arms if fold(arm) in ("0", "0.0", "false")]
        if usual:
            self.spec["control"] = usual[0]
        elif len(self.arms) == 1:
            message = f"The start of the file shows only the arm {quote(self.arms[0])}."
            self._doubt("one_arm_seen", f"{message} Name the control, unless it is called control or 0.")
        elif len(likely) == 1:
            self.spec["control"] = likely[0]
            self._doubt("control_guessed", f"The arm {quote(likely[0])} was taken for the control. Check it.")
        else:
            self._doubt("unknown_control", f"Say which arm is the control: {quote_all(self.arms)}.")

    def _metrics(self) -> list[str]:
        layout, free = self.spec["layout"], self._free(self._table)
        if layout == "wide":
            return self._wide_metrics(free)
        names, values = fitting("metric", free), [name for name in free if plain(name) in ("value", "metricvalue")]
        if layout == "snapshots":
            return _distinct(_column(self._table, self.spec.get("metric_name") or next(iter(names), None)))
        if layout != "buckets" and "metric_name" not in self.spec and len(names) == len(values) == 1:
            self.spec |= {"metric_name": names[0], "metric_value": values[0]}
        if "metric_name" in self.spec:
            return _distinct(_column(self._table, self.spec["metric_name"]))
        numeric = [name for name in free if _holds_numbers(self._table[name])]
        if layout == "buckets":
            keys = [*fitting("bucket", free), *fitting("units", free), "cluster"]
            return [name for name in numeric if name not in keys and not name.startswith("any_")]
        if layout == "events" or self._exposures:
            return [name for name in numeric if not identifies_rows(name)]
        return self._long_metrics([name for name in numeric if not fitting("period", [name])])

    def _long_metrics(self, numeric: list[str]) -> list[str]:
        """A number that varies within a unit is a metric. One that has not varied yet may do so further on."""
        units = _column(self._table, self.spec.get("unit"))
        if not units:
            return []
        varying = [name for name in numeric if _varies_within(units, self._table[name])]
        followed = sum(rows > 1 for rows in Counter(units).values()) >= UNITS_TO_TELL_A_COVARIATE
        # A rare event is zero for most units, and a flag may flip late.
        fixed = [name for name in numeric if followed and len(_distinct(self._table[name])) > 2]
        if 0 < len(varying) <= MAX_METRICS and {*numeric} == {*varying, *fixed}:
            self.spec.setdefault("metrics", varying)
        return varying

    def _wide_metrics(self, free: list[str]) -> list[str]:
        if "columns" not in self.spec and (pattern := _wide_pattern(free)):
            self.spec["columns"] = pattern
        pattern = re.escape(self.spec.get("columns", "{metric}_{period}"))
        pattern = pattern.replace(r"\{metric\}", "(?P<metric>.+?)").replace(r"\{period\}", r"-?\d{1,3}")
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in free)
        return _distinct([match.groupdict().get("metric", "value") for match in matches if match])


def _layout(table: Table, *, has_exposures: bool) -> str:
    def first(field: str) -> Values:
        return _column(table, next(iter(fitting(field, table)), None))

    def has(*fields: str) -> bool:
        return all(fitting(field, table) for field in fields)

    if has_exposures:
        is_dated = has("period") and not any(":" in value for value in first("period") if value)
        return "long" if is_dated and first("unit") and not _repeats(first("unit"), first("period")) else "events"
    if has("metric", "mean", "variance"):
        return "snapshots"
    if has("bucket", "units"):
        return "buckets"
    # One date for each unit may be when it entered.
    counts_periods = has("period") and (_repeats(first("unit")) or not has("timestamp"))
    if _wide_pattern(list(table)) and not counts_periods and (has("arm") or not has("timestamp")):
        return "wide"
    return "events" if has("timestamp") and not (has("period") and has("arm")) else "long"


def _wide_pattern(names: list[str]) -> str | None:
    """Return the pattern that most names fit, if they count at least two periods."""
    periods: dict[str, list[int]] = {}
    for name in names:
        for shape, pattern in _WIDE_NAMES.items():
            if match := re.fullmatch(shape, name, re.IGNORECASE):
                before, period, *after = match.groups()
                if abs(int(period)) <= MAX_PERIODS:
                    periods.setdefault(pattern.format(before.lower(), *after), []).append(int(period))
                break
    fits = {pattern: len(own) for pattern, own in periods.items() if len({*own}) > 1}
    return max(fits, key=fits.__getitem__, default=None)


def _column(table: Table, name: str | None) -> Values:
    if name is None:
        return []
    return table.get(name) or next((values for own, values in table.items() if plain(own) == plain(name)), [])


def _distinct(values: Values) -> list[str]:
    return list(dict.fromkeys(value for value in values if value))


def _repeats(*columns: Values) -> bool:
    return len({*zip(*columns, strict=True)}) < len(columns[0])


def _varies_within(units: Values, values: Values) -> bool:
    return _repeats([unit for unit, value in {*zip(units, values, strict=True)} if value])


def _holds_numbers(values: Values) -> bool:
    """A blank column counts, as its numbers may come later."""
    column = pa.array(values, pa.string())
    like, filled = count_number_like(column)
    cells = Cells("", column, np.arange(len(column)), "row")
    return like >= 0.9 * filled or any(not read_numbers(cells, mark).refused for mark in ".,")
