"""A row per unit and period."""

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote
from app.ingest.arrow import encode, to_numpy
from app.ingest.layouts.base import Layout, Parsed, Variables, ignored, is_among
from app.ingest.periods import number_periods
from app.ingest.pivot import Observations, Partition, Tally
from app.ingest.roles import Columns, Roles
from app.ingest.roster import Roster, column, enrol
from app.ingest.store import Store
from app.stats.arrays import Array


class LongLayout(Layout):
    def __init__(self, spec: DatasetSpec, files: list[Parsed]) -> None:
        super().__init__(spec, files)
        self.reading = files[0].reading
        self.numbers = number_periods(files[0].findings.about("period"))
        self.periods = range(min(self.numbers.values()), max(self.numbers.values()) + 1)
        values, roles = self.reading.roles.values, self.reading.roles
        self.maybe_covariates = {position: name for position, name in values.items() if position not in roles.numeric}
        self.maybe_metrics = {
            position: name
            for position, name in values.items()
            if (position in roles.numeric if spec.metrics else not is_among(name, spec.covariates))
        }

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        keys = {"unit": spec.unit, "arm": spec.arm, "period": spec.period}
        return [headers[0].roles(keys, spec.metrics, spec.covariates)]

    def gather(self, store: Store, partition: int, tally: Tally, mixed_clusters: Array) -> Partition | None:
        rows = self.reading.rows_of(store, partition)
        if rows is None:
            return None
        roster = enrol(rows, tally.counts, mixed_clusters)
        codes, labels = encode(column(roster.rows, "period"))
        period = np.array([self.numbers[label] for label in labels.to_pylist()], int)[codes]
        self._refuse_repeats(roster, period)
        values = {
            f"m{position}": to_numpy(column(roster.rows, str(position)))
            for position in self.maybe_metrics.keys() - self.reading.text
        }
        return Partition(
            roster,
            self.periods,
            [Observations(roster.unit_of_row, period, values)],
            self.constants(roster, list(self.maybe_covariates), tally),
            absent=0 if self.spec.absent == "zero" else np.nan,
        )

    def variables(self, tally: Tally) -> Variables:
        text = self.reading.text
        # In a file of one period nothing can vary, so that says nothing about what a number is.
        candidates = {
            position: name
            for position, name in self.maybe_covariates.items()
            if len(self.periods) > 1 or position in text or position not in self.maybe_metrics
        }
        covariates = self.covariates(candidates, tally)
        others = {position: name for position, name in self.maybe_metrics.items() if f"c{position}" not in covariates}
        self.refuse_spoiled(self.files[0], [position for position in others if position in text])
        return Variables(
            {f"m{position}": name for position, name in others.items() if position not in text},
            covariates,
            ignored(
                [name for position, name in others.items() if position in text], "as text that varies within a unit"
            ),
        )

    def _refuse_repeats(self, roster: Roster, period: Array) -> None:
        cell = roster.unit_of_row * len(self.periods) + period
        ordered = np.sort(cell)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        if not len(repeated):
            return
        rows = np.flatnonzero(cell == cell[np.isin(cell, repeated).argmax()])
        first, second = to_numpy(column(roster.rows, "line"))[rows[:2]]
        raise InvalidError(
            "duplicate_row",
            f"Unit {quote(roster.ids[int(roster.unit_of_row[rows[0]])].as_py())} has period {period[rows[0]]} twice, "
            f"on {self.reading.source.heading.place}s {first:,} and {second:,}. Remove the repeat, or sum the rows.",
        )
