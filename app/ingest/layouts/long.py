"""A row per unit and period, or per unit, period and metric."""

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, spec_field
from app.ingest.cells.period_dates import OWN_DATES
from app.ingest.cells.periods import number_periods
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import Roster, column, folded
from app.ingest.layouts.base import (
    Layout,
    ParsedFile,
    Variables,
    covariate_key,
    ignored,
    named_metrics,
    refuse_unknown,
    row_keys,
    rows_by_metric,
    unit_keys,
    unused,
)
from app.ingest.layouts.days import refuse_running_totals, with_gaps
from app.ingest.layouts.partition import Observations, Partition, Tally
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Table, encode, to_numpy
from app.text import is_among


class LongLayout(Layout):
    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        if spec.assigned_at != "assigned_at":
            raise InvalidError(
                "invalid_spec",
                f"{spec_field('assigned_at')} names a column of the {spec_field('assignments')} file. Send one.",
            )
        self.options = self.units_file.options
        self.numbering = number_periods(self.units_file.report.first_cells("period"), spec)
        self.notices += self.numbering.calendar.notices
        self.periods, self.period_days = self.numbering.calendar.whole, self.numbering.calendar.period_days
        self.sums_days = self.numbering.calendar.rows_per_period > 1
        if self.sums_days:
            refuse_running_totals(spec)
        values, roles = self.options.roles.values, self.options.roles
        self.candidate_covariates = {
            position: name for position, name in values.items() if position not in roles.numeric
        }
        self.candidate_metrics = {
            position: name
            for position, name in values.items()
            if (position in roles.numeric if spec.metrics else not is_among(name, spec.named_covariates))
        }
        self.numeric = sorted(self.candidate_metrics.keys() - self.options.text)
        self.metrics = {f"m{position}": self.candidate_metrics[position] for position in self.numeric}

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        keys = unit_keys(spec, headers[0]) | {"period": headers[0].recognise(spec, "period")} | row_keys(spec)
        return [headers[0].roles(keys, spec.metrics, spec.covariates, spec.strata)]

    def slots(self, rows: Table) -> Array:
        codes, labels = encode(column(rows, "period"))
        return np.asarray(np.array([self.numbering.slots[label] for label in labels.to_pylist()], int)[codes])

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        if (roster := self.roster(store, partition, tally)) is None:
            return None
        codes, labels = encode(column(roster.rows, "period"))
        period = np.array([self.numbering.numbers[label] for label in labels.to_pylist()], int)[codes]
        observations = self.observations(roster, period, self.slots(roster.rows), tally)
        if self.sums_days or self.spec.start or self.spec.end:
            observations = [self._in_whole_periods(group, len(roster.ids), tally) for group in observations]
        if self.spec.blank == "zero" and not self.spec.metric_name:
            # A column of ones and blanks varies, though its filled cells agree.
            undecided = [position for position in self.numeric if position in self.candidate_covariates]
            tally.varying |= {covariate_key(each) for each in undecided if roster.varies_with_zeros(str(each))}
        return Partition(
            roster,
            self.periods,
            observations,
            self.constants(roster, list(self.candidate_covariates), tally),
            absent=0 if self.spec.absent == "zero" else np.nan,
            totals=self.totals(self.metrics),
        )

    def _in_whole_periods(self, group: Observations, units: int, tally: Tally) -> Observations:
        kept = (group.period >= self.periods.start) & (group.period < self.periods.stop)
        tally.counts["rows_outside_periods"] += int((~kept).sum())
        group = Observations(group.unit[kept], group.period[kept], {k: own[kept] for k, own in group.values.items()})
        if not self.sums_days:
            return group
        cells = np.bincount(group.unit * len(self.periods) + group.period - self.periods.start)
        tally.counts["summed_periods"] += int((cells > 1).sum())
        return with_gaps(group, units, self.periods, self.numbering.calendar.rows_per_period, self.spec)

    def remarks(self, tally: Tally) -> list[Notice]:
        if self.sums_days and not tally.counts["summed_periods"]:
            message = f"The dates fall on different days of a period, yet no unit has two in one. {OWN_DATES}"
            raise InvalidError("invalid_period", message)
        notices = super().remarks(tally)
        if count := tally.counts["rows_outside_periods"]:
            message = (
                f"Ignored: {counted(count, 'row')} of a first or last period that is incomplete. "
                f"{spec_field('start')} and {spec_field('end')} say which days the data cover."
            )
            notices.append(Notice("incomplete_periods", message))
        return notices

    def describe(self, roster: Roster, period: Array, row: int) -> str:
        return quote(column(roster.rows, "period")[int(row)].as_py()) if self.sums_days else f"period {period[row]}"

    def observations(self, roster: Roster, period: Array, slot: Array, tally: Tally) -> list[Observations]:
        self.refuse_repeats(roster, slot, lambda row: self.describe(roster, period, row))
        values = {f"m{position}": to_numpy(column(roster.rows, str(position))) for position in self.numeric}
        group = Observations(roster.unit_of_row, period, values)
        return [self.plans.split(group, self.metrics, roster.rows, slice(None), tally)]

    def variables(self, tally: Tally) -> Variables:
        text = self.options.text
        # In a file of one period nothing can vary, so that says nothing about what a number is.
        candidates = {
            position: name
            for position, name in self.candidate_covariates.items()
            if len(self.periods) > 1 or position in self.options.categories or position not in self.candidate_metrics
        }
        covariates = self.covariates(candidates, tally)
        others = {
            position: name
            for position, name in self.candidate_metrics.items()
            if covariate_key(position) not in covariates
        }
        self.refuse_text_among_numbers(self.units_file, [position for position in others if position in text])
        return Variables(
            {f"m{position}": name for position, name in others.items() if position not in text},
            covariates,
            ignored(
                [name for position, name in others.items() if position in text], "as text that varies within a unit"
            ),
        )


class RowPerMetricLayout(LongLayout):
    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        self.named = named_metrics(self.units_file, spec)
        refuse_unknown(spec.metrics, self.named)
        self.metrics = {f"n{index}": name for index, name in enumerate(self.named.values())}

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        keys = unit_keys(spec, headers[0]) | {"period": headers[0].recognise(spec, "period")} | row_keys(spec)
        keys["metric_name"] = spec.metric_name
        return [headers[0].roles(keys, [spec.metric_value or ""], spec.covariates, spec.strata, "metric_value")]

    def observations(self, roster: Roster, period: Array, slot: Array, tally: Tally) -> list[Observations]:
        names = column(roster.rows, "metric_name")
        metric, _ = folded(names)
        self.refuse_repeats(
            roster,
            metric * (slot.max(initial=0) + 1) + slot,
            lambda row: f"{quote(names[int(row)].as_py())} in {self.describe(roster, period, row)}",
        )
        values = to_numpy(column(roster.rows, str(min(self.options.roles.numeric))))
        return [
            self.plans.split(
                Observations(roster.unit_of_row[rows], period[rows], {f"n{index}": values[rows]}),
                self.metrics,
                roster.rows,
                rows,
                tally,
            )
            for index, rows in enumerate(rows_by_metric(names, self.named))
        ]

    def variables(self, tally: Tally) -> Variables:
        covariates = self.covariates(self.candidate_covariates, tally)
        return Variables(self.metrics, covariates, unused(self.candidate_covariates, covariates))
