"""A row per unit and period, or per unit, period and metric."""

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import quote
from app.ingest.arrow import encode, to_numpy
from app.ingest.layouts.base import (
    Layout,
    ParsedFile,
    Variables,
    covariate_key,
    ignored,
    is_among,
    named_metrics,
    refuse_unknown,
    rows_by_metric,
    unit_keys,
    unused,
)
from app.ingest.periods import number_periods
from app.ingest.pivot import Observations, Partition, Tally
from app.ingest.roles import Columns, Roles
from app.ingest.roster import Roster, column, folded
from app.stats.arrays import Array
from app.steps import Store


class LongLayout(Layout):
    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        self.options = self.units_file.options
        self.numbers, notices = number_periods(self.units_file.report.first_cells("period"), spec)
        self.notices += notices
        self.periods = range(min(self.numbers.values()), max(self.numbers.values()) + 1)
        values, roles = self.options.roles.values, self.options.roles
        self.candidate_covariates = {
            position: name for position, name in values.items() if position not in roles.numeric
        }
        self.candidate_metrics = {
            position: name
            for position, name in values.items()
            if (position in roles.numeric if spec.metrics else not is_among(name, spec.named_covariates))
        }

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        keys = unit_keys(spec, headers[0]) | {"period": spec.period}
        return [headers[0].roles(keys, spec.metrics, spec.covariates, spec.strata)]

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        if (roster := self.roster(store, partition, tally)) is None:
            return None
        codes, labels = encode(column(roster.rows, "period"))
        period = np.array([self.numbers[label] for label in labels.to_pylist()], int)[codes]
        return Partition(
            roster,
            self.periods,
            self.observations(roster, period),
            self.constants(roster, list(self.candidate_covariates), tally),
            absent=0 if self.spec.absent == "zero" else np.nan,
        )

    def observations(self, roster: Roster, period: Array) -> list[Observations]:
        self.refuse_repeats(roster, period - self.periods.start, lambda row: f"period {period[row]}")
        values = {
            f"m{position}": to_numpy(column(roster.rows, str(position)))
            for position in self.candidate_metrics.keys() - self.options.text
        }
        return [Observations(roster.unit_of_row, period, values)]

    def variables(self, tally: Tally) -> Variables:
        text = self.options.text
        # In a file of one period nothing can vary, so that says nothing about what a number is.
        candidates = {
            position: name
            for position, name in self.candidate_covariates.items()
            if len(self.periods) > 1 or position in text or position not in self.candidate_metrics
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

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        keys = unit_keys(spec, headers[0]) | {"period": spec.period, "metric_name": spec.metric_name}
        return [headers[0].roles(keys, [spec.metric_value or ""], spec.covariates, spec.strata, "metric_value")]

    def observations(self, roster: Roster, period: Array) -> list[Observations]:
        names = column(roster.rows, "metric_name")
        metric, _ = folded(names)
        slot = metric * len(self.periods) + period - self.periods.start
        self.refuse_repeats(roster, slot, lambda row: f"{quote(names[int(row)].as_py())} in period {period[row]}")
        values = to_numpy(column(roster.rows, str(min(self.options.roles.numeric))))
        return [
            Observations(roster.unit_of_row[rows], period[rows], {f"n{index}": values[rows]})
            for index, rows in enumerate(rows_by_metric(names, self.named))
        ]

    def variables(self, tally: Tally) -> Variables:
        covariates = self.covariates(self.candidate_covariates, tally)
        return Variables(
            {f"n{index}": name for index, name in enumerate(self.named.values())},
            covariates,
            unused(self.candidate_covariates, covariates),
        )
