"""Rows with a time, beside a table of exposures. Periods count from each unit's first exposure."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, quote_all, spec_field
from app.ingest.cells.times import read_moment, write_time
from app.ingest.cells.zones import from_local, to_local, zone_of
from app.ingest.columns.ids import sample_ids
from app.ingest.columns.remarks import several_experiments
from app.ingest.columns.roles import Columns, Roles, together
from app.ingest.columns.roster import Roster, column
from app.ingest.layouts.base import (
    Layout,
    ParsedFile,
    Variables,
    ignored,
    named_metrics,
    row_keys,
    rows_by_metric,
    unit_keys,
    unused,
)
from app.ingest.layouts.partition import Coverage, Observations, Tally
from app.ingest.layouts.strays import Activity, activity_of
from app.ingest.layouts.survey import NEVER, PartitionSurvey, Survey
from app.limits import MAX_PERIODS, require
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Table, to_numpy
from app.text import is_among

MAX_PRE_PERIODS = 400
TWO_ARMS_SHARE = 0.05  # more than faults of assignment usually explain


@dataclass(frozen=True)
class Located:
    """Some of a partition's rows: the position, the unit and the period of each."""

    rows: Array
    unit: Array
    period: Array

    def select(self, which: Array) -> "Located":
        return Located(self.rows[which], self.unit[which], self.period[which])

    def within(self, coverage: Coverage) -> "Located":
        return self.select((coverage.first[self.unit] <= self.period) & (self.period <= coverage.last[self.unit]))


class ExposedLayout(Layout):
    """Times are on the clock of `zone`, so that a day stays a day when the clocks change."""

    noun: str
    length: int

    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        self.rows_file, _ = files
        self.options = self.rows_file.options
        self.zone = zone_of(spec.timezone)
        self.start = self.end = 0  # until the survey
        values, self.named = self.options.roles.values, named_metrics(self.rows_file, spec)
        self.value_column = min(self.options.roles.numeric) if spec.metric_value else None
        self.text = {position: name for position, name in values.items() if position in self.options.text}
        self.refuse_text_among_numbers(self.rows_file, list(self.text))
        self.summed = {
            position: name for position, name in values.items() if position not in (*self.text, self.value_column)
        }
        self.metrics = {f"m{position}": name for position, name in self.summed.items()}
        self.metrics |= {f"n{index}": name for index, name in enumerate(self.named.values())}
        if clash := [name for name in self.named.values() if is_among(name, list(self.summed.values()))]:
            raise InvalidError("invalid_header", f"{quote_all(clash)} is a column and a metric's name too. Rename one.")

    @abstractmethod
    def times(self, rows: Table) -> Array: ...

    @abstractmethod
    def origins(self, roster: Roster) -> Array:
        """Return when each unit's period 1 begins."""

    @abstractmethod
    def extent(self, activity: Activity, began: int) -> tuple[int, int]:
        """Return the start and the end of the data, for a spec that does not state them."""

    def survey(self, store: Store, partition: int) -> PartitionSurvey:
        roster = self.roster(store, partition, Tally())
        if self.spec.revised_at:  # a correction may mend a wrong clock
            rows = self.rows(self.rows_file, store, partition, Tally())
        else:
            rows = self.options.rows_of(store, partition)
        found, activity, strangers = self.survey_units(roster), None, None
        if rows is not None:
            activity, strangers = activity_of(self.times(rows)), pc.unique(column(rows, "unit"))
        if roster is not None and len(roster.ids):
            found = replace(found, first_exposure=int(self.origins(roster).min()))
            if strangers is not None:
                strangers = strangers.filter(pc.invert(pc.is_in(strangers, roster.ids)))
            if len(periods := self.locate(roster, rows).period):
                found = replace(found, first_period=int(periods.min()))
        ids = sample_ids(roster, strangers, self.options.partitions)
        return replace(found, activity=activity, ids=ids)

    def units_and_rows(self, store: Store, partition: int, tally: Tally) -> tuple[Roster | None, Table | None]:
        roster = self.roster(store, partition, tally)
        exposed = pa.array([], pa.string()) if roster is None else roster.ids
        return roster, self.rows(self.rows_file, store, partition, tally, exposed)

    def apply_survey(self, survey: Survey) -> None:
        super().apply_survey(survey)
        if survey.first_period == NEVER or survey.activity is None:
            unit = self.options.source.heading.names[self.options.roles.keys["unit"]]
            raise InvalidError(
                "no_matching_events",
                f"No {self.noun} belongs to an exposed unit. Check that both files spell {quote(unit)} alike.",
            )
        began = survey.first_exposure
        start, end = self.extent(survey.activity, began)
        self.start, self.end = self._stated("start", start), self._stated("end", end)
        last = (self.end - began) // self.length
        span = f"The first exposure is at {self.write(began)} and the data end at {self.write(self.end)}."
        require(
            last, MAX_PERIODS, "periods", f"{span} Set {spec_field('end')}, or a longer {spec_field('period_length')}."
        )
        if last < 1:
            raise InvalidError(
                "no_whole_period",
                f"{span} No period has passed: check {spec_field('period_length')} and {spec_field('end')}.",
            )
        self.periods = range(int(np.clip(survey.first_period, 1 - MAX_PRE_PERIODS, 1)), last + 1)

    def _stated(self, name: str, default: int) -> int:
        text = getattr(self.spec, name)
        return int(to_local(np.array([read_moment(text, name, self.spec)]), self.zone)[0]) if text else default

    def write(self, time: int) -> str:
        return write_time(int(from_local(np.array([time]), self.zone)[0]))

    def coverage(self, origins: Array, *, only_whole: bool) -> Coverage:
        """Unless the spec says when the data start, no period under treatment lies before them."""
        cut_short = (self.start - origins) % self.length > 0
        low = (self.start - origins) // self.length + 1 + (cut_short & only_whole)
        return Coverage(
            low.clip(self.periods.start, None if self.spec.start else 1), (self.end - origins) // self.length
        )

    def locate(self, roster: Roster, rows: Table | None) -> Located:
        """Return the exposed units' rows."""
        if rows is None:
            none = np.zeros(0, int)
            return Located(none, none, none)
        unit = to_numpy(pc.index_in(column(rows, "unit"), roster.ids).fill_null(-1))
        found = np.flatnonzero(unit >= 0)
        elapsed = self.times(rows)[found] - self.origins(roster)[unit[found]]
        return Located(found, unit[found], elapsed // self.length + 1)

    def observations(self, table: Table | None, chosen: Located, tally: Tally) -> list[Observations]:
        """Return the summed columns, then each named metric."""
        rows, unit, period = chosen.rows, chosen.unit, chosen.period

        def values(position: int | None) -> Array:
            if position is None or table is None:
                return np.ones(len(rows))
            return np.asarray(to_numpy(column(table, str(position)))[rows])

        def group(own: Array | slice, amounts: dict[str, Array]) -> Observations:
            return self.plans.split(
                Observations(unit[own], period[own], amounts), self.metrics, table, rows[own], tally
            )

        observations = [group(slice(None), {f"m{position}": values(position) for position in self.summed})]
        if self.named:
            amounts = values(self.value_column)
            groups = (
                [rows] * len(self.named)
                if table is None
                else rows_by_metric(column(table, "metric_name").take(rows), self.named)
            )
            observations += [group(own, {f"n{index}": amounts[own]}) for index, own in enumerate(groups)]
        return observations

    def variables(self, tally: Tally) -> Variables:
        candidates = self.units_file.options.roles.values
        covariates = self.covariates(candidates, tally)
        notices = [*ignored(list(self.text.values()), "as text"), *unused(candidates, covariates)]
        varying = [name for name in candidates.values() if name not in covariates.values()]
        mixed = tally.counts["units_in_two_arms"] > TWO_ARMS_SHARE * tally.arms.total()
        if mixed and varying and not several_experiments(self.units_file.options, self.units_file.report):
            message = (
                f"Many units are in two arms, and others' exposures differ in {quote_all(varying)}. If the file "
                f"holds several experiments, pick one with {spec_field('where')}."
            )
            notices.append(Notice("suspected_several_experiments", message))
        return Variables(self.metrics, covariates, notices)


def exposed_roles(spec: DatasetSpec, headers: list[Columns], time: str) -> list[Roles]:
    """`time` is the spec's field for the main file's column of times."""
    main, exposures = headers
    keys = {"unit": main.recognise(spec, "unit", exposures), time: main.recognise(spec, time)}
    # Exports often call both files' time columns the same.
    shared = spec.assigned_at == "assigned_at" and spec.assigned_at not in exposures and spec.timestamp in exposures
    exposure_keys = unit_keys(spec, exposures, main)
    exposure_keys["assigned_at"] = spec.timestamp if shared else exposures.recognise(spec, "assigned_at")
    listed = [name for name in spec.metrics or () if name in main]
    numeric = [spec.metric_value] if spec.metric_value else listed
    optional = {"metric_name": spec.metric_name, "event_id": spec.event_id} | row_keys(spec)
    roles, units = together(
        lambda: main.roles(keys | optional, numeric, None, (), "metric_value"),
        lambda: exposures.roles(exposure_keys, [], spec.covariates, spec.strata),
    )
    about_units = [*filter(None, exposure_keys.values()), *spec.named_covariates]
    values = {
        position: name
        for position, name in roles.values.items()
        if position in roles.numeric or (is_among(name, listed) if spec.metrics else not is_among(name, about_units))
    }
    return [replace(roles, values=values, may_be_anonymous=True), units]
