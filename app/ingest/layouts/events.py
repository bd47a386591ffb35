"""Timestamped events beside a table of exposures."""

from collections import Counter
from dataclasses import replace

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import Notice, counted, spec_field
from app.ingest.assignment.entries import first_exposures
from app.ingest.cells.times import DAY, SECOND
from app.ingest.cells.zones import to_local
from app.ingest.columns.parse import spellings
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import Roster, column
from app.ingest.formats.names import identifies_rows
from app.ingest.layouts.base import ParsedFile, counted_notices, refuse_unknown
from app.ingest.layouts.exposed import ExposedLayout, Located, exposed_roles
from app.ingest.layouts.partition import Partition, Tally
from app.ingest.layouts.repeats import identical_rows, suspect_repeats
from app.ingest.layouts.strays import Activity, first_event, last_event
from app.ingest.layouts.survey import Survey
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Table, encode, to_numpy
from app.text import is_among

COUNT = "events"
MAX_IDENTIFIERS = 4
_COUNTED = {
    "anonymous_events": ("event", "Ignored: {} with no unit."),
    "unexposed_events": ("event", "Ignored: {} of units that were never exposed, or were left out."),
    "events_outside_periods": ("event", "Ignored: {} outside their unit's whole periods."),
    "repeated_exposures": ("repeated exposure", "Periods count from each unit's first exposure; {} came later."),
    "blank_event_values": ("blank cell", "Adding nothing to their sums: {} among the events' numbers."),
    "partial_pre_period": (
        "unit",
        "For {}, the earliest pre-period began before the first event, so it may be incomplete. Set "
        f"{spec_field('start')} to keep only whole ones.",
    ),
}


class EventsLayout(ExposedLayout):
    noun = "event"

    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        self.length = round((spec.period_days or 7) * DAY)
        self.dates_only = not self.rows_file.report.counts["time", "with_clock"]
        if self.length % DAY and not self.dates_only:
            self.zone = None  # hours are counted as they pass
        if is_among(COUNT, list(self.metrics.values())):
            self.notices.append(Notice("no_event_count", f'The file has its own "{COUNT}", so rows are not counted.'))
        else:
            self.metrics[COUNT] = COUNT
        refuse_unknown(spec.metrics, self.metrics.values())

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        events, exposures = exposed_roles(spec, headers, "timestamp")
        read = {*events.keys.values(), *events.values}
        unread = [position for position, name in headers[0].names.items() if position not in read]
        identifiers = [position for position in unread if identifies_rows(headers[0].names[position])]
        return [events if spec.event_id else replace(events, identifiers=(*identifiers[:MAX_IDENTIFIERS],)), exposures]

    def times(self, rows: Table) -> Array:
        return to_local(to_numpy(column(rows, "timestamp")), self.zone)

    def slots(self, rows: Table) -> Array:
        return encode(column(rows, "event_id"))[0]

    def origins(self, roster: Roster) -> Array:
        exposed = to_local(first_exposures(roster), self.zone)
        return exposed - exposed % DAY if self.dates_only else exposed

    def extent(self, activity: Activity, began: int) -> tuple[int, int]:
        first, last = first_event(activity, began), last_event(activity, began)
        for bound, name, side in ((first, "start", "before"), (last, "end", "after")):
            if bound.strays and not getattr(self.spec, name):
                message = (
                    f"Taken for a wrong clock: {counted(bound.strays, 'stray event')} long {side} the rest, which "
                    f"{name} at {self.write(bound.time)}. If that is not so, set {spec_field(name)}."
                )
                self.notices.append(Notice(f"stray_{name}", message))
        return first.time, last.time

    def apply_survey(self, survey: Survey) -> None:
        super().apply_survey(survey)
        if not self.spec.end:
            message = (
                f"The data were taken to be complete up to the last event, at {self.write(self.end)}. Else set "
                f"{spec_field('end')}."
            )
            self.notices.append(Notice("assumed_end", message))
        if not self.spec.start and self.start > survey.first_exposure + self.length:
            message = (
                f"The events begin only at {self.write(self.start)}. If earlier ones are missing, set "
                f"{spec_field('start')}."
            )
            self.notices.append(Notice("late_first_event", message))

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        roster, events = self.units_and_rows(store, partition, tally)
        tally.counts["unexposed_events"] += 0 if events is None else len(events)
        if roster is None:
            return None
        origins = self.origins(roster)
        tally.counts["repeated_exposures"] += len(roster.unit_of_row) - len(origins)
        coverage = self.coverage(origins, only_whole=bool(self.spec.start))
        if not self.spec.start:
            straddled = coverage.first < self.coverage(origins, only_whole=True).first
            tally.counts["partial_pre_period"] += int(straddled.sum())

        located = self.locate(roster, events)
        inside = located.within(coverage)
        tally.counts["unexposed_events"] -= len(located.rows)
        tally.counts["events_outside_periods"] += len(located.rows) - len(inside.rows)
        if events is not None and not self.spec.event_id:
            self._count_identical(events, roster, inside, tally)
        observations = self.observations(events, inside, tally)
        for group in observations:
            tally.counts["blank_event_values"] += sum(int(np.isnan(own).sum()) for own in group.values.values())
            group.values.update({key: np.nan_to_num(own) for key, own in group.values.items()})
        observations[0].values[COUNT] = np.ones(len(inside.rows))
        tally.add("events", "", np.bincount(inside.period - self.periods.start, minlength=len(self.periods)))
        fixed = self.constants(roster, list(self.units_file.options.roles.values), tally)
        return Partition(roster, self.periods, observations, fixed, np.nan, coverage)

    def _count_identical(self, events: Table, roster: Roster, inside: Located, tally: Tally) -> None:
        identical, arm = identical_rows(events, inside.rows, inside.unit), to_numpy(roster.arms.indices)[inside.unit]
        for code, key in enumerate(roster.arms.dictionary.to_pylist()):
            tally.counts[f"rows {key}"] += int((arm == code).sum())
            tally.counts[f"identical {key}"] += int((arm[identical] == code).sum())
        tally.counts["with_seconds"] += int(np.count_nonzero(to_numpy(column(events, "timestamp")) % (20 * SECOND)))

    def remarks(self, tally: Tally) -> list[Notice]:
        counts = tally.counts + Counter(anonymous_events=self.rows_file.report.counts["anonymous", ""])
        notices = [*super().remarks(tally), *self._clock_notices(), *counted_notices(counts, _COUNTED)]
        if empty := [p for p, count in zip(self.periods, tally.sums["events", ""], strict=True) if p > 0 and not count]:
            message = (
                f"Counted as zero: {counted(len(empty), 'period')} with no event at all, from {empty[0]}. Check "
                f"{spec_field('end')}."
            )
            notices.append(Notice("periods_without_events", message))
        has_ids = any(map(identifies_rows, self.options.source.heading.names))
        telling = has_ids or counts["with_seconds"] > self.rows_file.report.rows / 2
        return notices + suspect_repeats(counts, spellings(self.units_file.report, "arm"), telling=telling)

    def _clock_notices(self) -> list[Notice]:
        notices, report = [], self.rows_file.report
        clues = {clue for file in self.files for clue in file.report.first_cells("date")}
        if {"zoned", "zoneless"} <= clues and not self.spec.timezone:
            message = (
                f"Some times have a zone and some do not; those were read as UTC. Else set {spec_field('timezone')}."
            )
            notices.append(Notice("assumed_utc", message))
        if not self.units_file.report.counts["time", "with_clock"]:
            return notices
        midnights = report.rows - report.counts["time", "with_clock"]
        # Local midnights that are stamped in another zone take two values in a year.
        one_clock = len(report.subjects("clock")) <= 2 < len(self.units_file.report.subjects("clock"))
        if self.dates_only:
            message = (
                "The events have no time of day, so periods count from each unit's date of exposure. All of that "
                "day is in period 1, even what came before the exposure."
            )
            notices.append(Notice("dates_without_times", message))
        elif midnights > 10 + report.rows / 10 or (one_clock and report.rows > 30):
            message = (
                "Many events seem to have a date but no true time of day, so those on the day of exposure may fall "
                f"before it. Export the times. If all are local midnights, set {spec_field('timezone')}."
            )
            notices.append(Notice("suspected_dates_without_times", message))
        return notices
