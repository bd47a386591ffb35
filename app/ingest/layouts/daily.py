"""A row per unit and date, beside a table of exposures. The date of a unit's exposure is in its period 1."""

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, spec_field
from app.ingest.assignment.entries import first_exposures
from app.ingest.cells.period_dates import read_dates
from app.ingest.cells.periods import are_dates
from app.ingest.cells.times import DAY
from app.ingest.cells.zones import to_local
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import Roster, column, folded
from app.ingest.layouts.base import ParsedFile, counted_notices, refuse_repeated_rows, refuse_unknown
from app.ingest.layouts.days import refuse_running_totals, with_gaps
from app.ingest.layouts.exposed import ExposedLayout, exposed_roles
from app.ingest.layouts.partition import Partition, Tally
from app.ingest.layouts.strays import Activity, first_event, last_event
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Table, encode

_COUNTED = {
    "unexposed_rows": ("row", "Ignored: {} of units that were never exposed, or were left out."),
    "rows_outside_periods": ("row", "Ignored: {} outside their unit's whole periods."),
    "repeated_exposures": ("repeated exposure", "Periods count from each unit's first exposure; {} came later."),
    "absent_days": (
        "date",
        f"Counted as zero: {{}} on which a unit has no row. Else set {spec_field('absent', 'missing')}.",
    ),
}


class DailyLayout(ExposedLayout):
    noun = "row"

    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        refuse_unknown(spec.metrics, self.metrics.values())
        refuse_running_totals(spec)
        seen = sorted(self.rows_file.report.first_cells("period").values())
        if spec.first_period or not are_dates(seen):
            raise InvalidError(
                "invalid_period",
                f"With {spec_field('assignments')}, periods count from each unit's exposure. So the period column "
                f"must hold dates, and {spec_field('first_period')} does not apply.",
            )
        times = read_dates(seen, spec)
        if (timed := times % DAY > 0).any():
            message = (
                f"is not a plain date. For local midnights set {spec_field('timezone')}; for events, "
                f"{spec_field('layout', 'events')}."
            )
            raise InvalidError("invalid_period", f"{seen[timed.argmax()]} {message}")
        self.dates = dict(zip((each.text for each in seen), times.tolist(), strict=True))
        self.first_date = int(times.min())
        self.spacing = int(np.gcd.reduce(times - self.first_date)) or DAY  # what one row covers
        self.length = round(spec.period_days * DAY) if spec.period_days else self.spacing
        self.period_days = self.length / DAY
        if self.length % self.spacing or (self.spacing == DAY and _are_months(times)):
            message = (
                f"Periods cannot be made of whole rows. Export a row per day, or check {spec_field('period_length')}."
            )
            raise InvalidError("invalid_period", message)

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        return exposed_roles(spec, headers, "period")

    def times(self, rows: Table) -> Array:
        codes, labels = encode(column(rows, "period"))
        return np.asarray(np.array([self.dates[label] for label in labels.to_pylist()], np.int64)[codes])

    def slots(self, rows: Table) -> Array:
        return np.asarray((self.times(rows) - self.first_date) // DAY)

    def origins(self, roster: Roster) -> Array:
        exposed = to_local(first_exposures(roster), self.zone)
        return np.asarray(exposed - (exposed - self.first_date) % self.spacing)

    def extent(self, activity: Activity, began: int) -> tuple[int, int]:
        last = last_event(activity, began)
        if not self.spec.end:
            strays = f", ignoring {counted(last.strays, 'stray row')} long after it" if last.strays else ""
            message = f"The data were taken to be complete up to {self.write(last.time + self.spacing)}{strays}."
            self.notices.append(Notice("assumed_end", f"{message} Else set {spec_field('end')}."))
        return first_event(activity, began).time, last.time + self.spacing

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        roster, rows = self.units_and_rows(store, partition, tally)
        if rows is not None:
            self._refuse_repeats(rows)
            tally.counts["unexposed_rows"] += len(rows)
        if roster is None:
            return None
        units, per_period = len(roster.ids), self.length // self.spacing
        coverage, located = self.coverage(self.origins(roster), only_whole=True), self.locate(roster, rows)
        inside = located.within(coverage)
        tally.counts["repeated_exposures"] += len(roster.unit_of_row) - units
        tally.counts["unexposed_rows"] -= len(located.rows)
        tally.counts["rows_outside_periods"] += len(located.rows) - len(inside.rows)
        tally.add("rows", "", np.bincount(inside.period - self.periods.start, minlength=len(self.periods)))
        groups = [group for group in self.observations(rows, inside, tally) if group.values]
        if self.spec.absent == "zero":
            expected = int((coverage.last - coverage.first + 1).clip(0).sum()) * per_period
            tally.counts["absent_days"] += sum(expected - len(group.unit) for group in groups)
        observations = [with_gaps(group, units, self.periods, per_period, self.spec) for group in groups]
        fixed = self.constants(roster, list(self.units_file.options.roles.values), tally)
        return Partition(roster, self.periods, observations, fixed, np.nan, coverage)

    def _refuse_repeats(self, rows: Table) -> None:
        slot = self.slots(rows)
        if self.spec.metric_name:
            slot += folded(column(rows, "metric_name"))[0] * (slot.max() + 1)
        unit, _ = encode(column(rows, "unit"))
        refuse_repeated_rows(self.rows_file, rows, unit, slot, lambda row: quote(rows["period"][int(row)].as_py()))

    def remarks(self, tally: Tally) -> list[Notice]:
        counts = tally.counts.copy()
        counts["unexposed_rows"] += self.rows_file.report.counts["anonymous", ""]
        notices = super().remarks(tally) + counted_notices(counts, _COUNTED)
        if empty := [p for p, count in zip(self.periods, tally.sums["rows", ""], strict=True) if p > 0 and not count]:
            message = (
                f"No unit has a row in {counted(len(empty), 'period')}, from {empty[0]}. Check {spec_field('end')}."
            )
            notices.append(Notice("periods_without_rows", message))
        return notices


def _are_months(times: Array) -> bool:
    gaps = np.diff(np.unique(times))
    return bool(len(gaps) and gaps.min() >= 28 * DAY)
