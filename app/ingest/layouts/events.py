"""Timestamped events beside a table of exposures. Periods count from each unit's first exposure."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.arrow import Table, to_numpy
from app.ingest.entries import first_exposures
from app.ingest.layouts.base import (
    Layout,
    ParsedFile,
    Variables,
    ignored,
    is_among,
    named_metrics,
    refuse_unknown,
    rows_by_metric,
    unit_keys,
    unused,
)
from app.ingest.layouts.survey import PartitionSurvey, Survey, Timeline
from app.ingest.limits import MAX_PERIODS, require
from app.ingest.pivot import Coverage, Observations, Partition, Tally
from app.ingest.roles import Columns, Roles
from app.ingest.roster import Roster, column
from app.ingest.times import DAY, read_moment, write_time
from app.stats.arrays import Array
from app.steps import Store

COUNT = "events"
MAX_PRE_PERIODS = 400
_COUNTED = {
    "anonymous_events": ("event", "Ignored: {} with no unit."),
    "unexposed_events": ("event", "Ignored: {} of units that were never exposed, or were left out."),
    "events_outside_periods": ("event", "Ignored: {} outside their unit's whole periods."),
    "repeated_exposures": ("repeated exposure", "Periods count from each unit's first exposure; {} came later."),
    "blank_event_values": ("blank cell", "Adding nothing to their sums: {} among the events' numbers."),
    "partial_pre_period": (
        "unit",
        'For {}, the earliest pre-period began before the first event, so it may be incomplete. Set "start" to '
        "keep only whole ones.",
    ),
}


@dataclass(frozen=True)
class _Events:
    """Some of a partition's events: the row, the unit and the period of each."""

    rows: Array
    unit: Array
    period: Array

    def select(self, which: Array) -> "_Events":
        return _Events(self.rows[which], self.unit[which], self.period[which])


class EventsLayout(Layout):
    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        self.events_file, _ = files
        self.events = self.events_file.options
        self.length = round((spec.period_days or 7) * DAY)
        # What the spec leaves open, the survey fills in.
        self.start = read_moment(spec.start, "start", spec.day_first) if spec.start else 0
        self.end = read_moment(spec.end, "end", spec.day_first) if spec.end else 0
        values, self.named = self.events.roles.values, named_metrics(self.events_file, spec)
        self.value_column = min(self.events.roles.numeric) if spec.metric_value else None
        self.text = {position: name for position, name in values.items() if position in self.events.text}
        self.refuse_text_among_numbers(self.events_file, list(self.text))
        self.summed = {
            position: name for position, name in values.items() if position not in (*self.text, self.value_column)
        }
        self.metrics = {f"m{position}": name for position, name in self.summed.items()}
        self.metrics |= {f"n{index}": name for index, name in enumerate(self.named.values())}
        if clash := [name for name in self.named.values() if is_among(name, list(self.summed.values()))]:
            raise InvalidError("invalid_header", f"{quote_all(clash)} is a column and a metric's name too. Rename one.")
        if is_among(COUNT, list(self.metrics.values())):
            self.notices.append(Notice("no_event_count", f'The file has its own "{COUNT}", so rows are not counted.'))
        else:
            self.metrics[COUNT] = COUNT
        refuse_unknown(spec.metrics, self.metrics.values())

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        events, exposures = headers
        # Exports often call both files' time columns the same.
        shared = spec.assigned_at == "assigned_at" and spec.assigned_at not in exposures and spec.timestamp in exposures
        exposure_keys = unit_keys(spec, exposures) | {"assigned_at": spec.timestamp if shared else spec.assigned_at}
        keys = {"unit": spec.unit, "timestamp": spec.timestamp, "metric_name": spec.metric_name}
        listed = [name for name in spec.metrics or () if name in events]
        roles = events.roles(keys, [spec.metric_value] if spec.metric_value else listed, None, (), "metric_value")
        about_units = [*filter(None, exposure_keys.values()), *spec.named_covariates]
        values = {
            position: name
            for position, name in roles.values.items()
            if position in roles.numeric
            or (is_among(name, listed) if spec.metrics else not is_among(name, about_units))
        }
        return [
            replace(roles, values=values, may_be_anonymous=True),
            exposures.roles(exposure_keys, [], spec.covariates, spec.strata),
        ]

    def survey(self, store: Store, partition: int) -> PartitionSurvey:
        roster, events = self.roster(store, partition, Tally()), self.events.rows_of(store, partition)
        timeline = Timeline()
        if roster is not None and len(roster.ids):
            timeline = replace(timeline, first_exposure=int(first_exposures(roster).min()))
        if events is not None:
            times = to_numpy(column(events, "timestamp"))
            timeline = replace(timeline, first_event=int(times.min()), last_event=int(times.max()))
        if roster is not None and len(periods := self._locate(roster, events).period):
            timeline = replace(timeline, first_period=int(periods.min()))
        return replace(self.survey_units(roster), timeline=timeline)

    def apply_survey(self, survey: Survey) -> None:
        super().apply_survey(survey)
        timeline = survey.timeline
        if not timeline.has_exposed_events:
            raise InvalidError(
                "no_matching_events",
                f"No event belongs to an exposed unit. Check that both files spell {quote(self.spec.unit)} alike.",
            )
        self.start = self.start if self.spec.start else timeline.first_event
        self.end = self.end if self.spec.end else timeline.last_event
        began = timeline.first_exposure
        last = (self.end - began) // self.length
        span = f"The first exposure is at {write_time(began)} and the data end at {write_time(self.end)}."
        require(last, MAX_PERIODS, "periods", f'{span} Set "end", or a longer "period_length".')
        if last < 1:
            raise InvalidError("no_whole_period", f'{span} No period has passed: check "period_length" and "end".')
        self.periods = range(int(np.clip(timeline.first_period, 1 - MAX_PRE_PERIODS, 1)), last + 1)
        if not self.spec.end:
            message = (
                f'The data were taken to be complete up to the last event, at {write_time(self.end)}. Else set "end".'
            )
            self.notices.append(Notice("assumed_end", message))
        if not self.spec.start and self.start > began + self.length:
            message = f'The events begin only at {write_time(self.start)}. If earlier ones are missing, set "start".'
            self.notices.append(Notice("late_first_event", message))
        if {"zoned", "zoneless"} <= {clue for file in self.files for clue in file.report.first_cells("date")}:
            self.notices.append(
                Notice("assumed_utc", "Some times have a zone and some do not; those were read as UTC.")
            )

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        roster, events = self.roster(store, partition, tally), self.events.rows_of(store, partition)
        tally.counts["unexposed_events"] += 0 if events is None else len(events)
        if roster is None:
            return None
        exposed = first_exposures(roster)
        tally.counts["repeated_exposures"] += len(roster.unit_of_row) - len(exposed)
        low, high = (self.start - exposed) // self.length + 1, (self.end - exposed) // self.length
        cut_short = (self.start - exposed) % self.length > 0  # the data begin inside period `low`
        if self.spec.start:
            low += cut_short
        else:
            tally.counts["partial_pre_period"] += int((cut_short & (self.periods.start <= low) & (low < 1)).sum())
        low = low.clip(self.periods.start, None if self.spec.start else 1)

        located = self._locate(roster, events)
        inside = located.select((low[located.unit] <= located.period) & (located.period <= high[located.unit]))
        tally.counts["unexposed_events"] -= len(located.rows)
        tally.counts["events_outside_periods"] += len(located.rows) - len(inside.rows)
        observations = self._observations(events, inside, tally)
        tally.add("events", "", np.bincount(inside.period - self.periods.start, minlength=len(self.periods)))
        fixed = self.constants(roster, list(self.units_file.options.roles.values), tally)
        return Partition(roster, self.periods, observations, fixed, np.nan, Coverage(low, high))

    def variables(self, tally: Tally) -> Variables:
        candidates = self.units_file.options.roles.values
        covariates = self.covariates(candidates, tally)
        counts = tally.counts + Counter(anonymous_events=self.events_file.report.counts["anonymous", ""])
        notices = [*ignored(list(self.text.values()), "as text"), *unused(candidates, covariates)]
        notices += [
            Notice(code, message.format(counted(counts[code], noun)))
            for code, (noun, message) in _COUNTED.items()
            if counts[code]
        ]
        if empty := [p for p, count in zip(self.periods, tally.sums["events", ""], strict=True) if p > 0 and not count]:
            message = (
                f'Counted as zero: {counted(len(empty), "period")} with no event at all, from {empty[0]}. Check "end".'
            )
            notices.append(Notice("periods_without_events", message))
        return Variables(self.metrics, covariates, notices)

    def _locate(self, roster: Roster, events: Table | None) -> _Events:
        """The exposed units' events."""
        if events is None:
            none = np.zeros(0, int)
            return _Events(none, none, none)
        unit = to_numpy(pc.index_in(column(events, "unit"), roster.ids).fill_null(-1))
        rows = np.flatnonzero(unit >= 0)
        elapsed = to_numpy(column(events, "timestamp"))[rows] - first_exposures(roster)[unit[rows]]
        return _Events(rows, unit[rows], elapsed // self.length + 1)

    def _observations(self, events: Table | None, chosen: _Events, tally: Tally) -> list[Observations]:
        rows, unit, period = chosen.rows, chosen.unit, chosen.period

        def values(position: int | None) -> Array:
            if position is None or events is None:
                return np.ones(len(rows))
            own = to_numpy(column(events, str(position)))[rows]
            tally.counts["blank_event_values"] += int(np.isnan(own).sum())
            return np.nan_to_num(own)

        summed = {f"m{position}": values(position) for position in self.summed}
        observations = [Observations(unit, period, summed | {COUNT: values(None)})]
        if self.named:
            amounts = values(self.value_column)
            groups = (
                [rows] * len(self.named)
                if events is None
                else rows_by_metric(column(events, "metric_name").take(rows), self.named)
            )
            observations += [
                Observations(unit[own], period[own], {f"n{index}": amounts[own]}) for index, own in enumerate(groups)
            ]
        return observations
