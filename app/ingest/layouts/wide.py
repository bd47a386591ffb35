"""A row per unit, with a column for each metric and period."""

import re
from collections.abc import Mapping

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, in_spec, quote, quote_all, spec_field
from app.ingest.cells.periods import numbering_notices
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import column
from app.ingest.layouts.base import Layout, ParsedFile, Variables, refuse_unknown, row_keys, unit_keys
from app.ingest.layouts.partition import Observations, Partition, Tally
from app.limits import MAX_PERIODS
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Table, to_numpy
from app.text import fold, is_among


class WideLayout(Layout):
    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        roles = self.units_file.options.roles
        self.series = _series({position: roles.values[position] for position in sorted(roles.numeric)}, spec)
        self.metrics = {f"n{index}": name for index, name in enumerate(self.series)}
        periods = [period for positions in self.series.values() for period in positions]
        self.periods = range(min(periods), max(periods) + 1)
        self.notices += numbering_notices(periods, spec)
        self.fixed = {position: name for position, name in roles.values.items() if position not in roles.numeric}

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        header, keys = headers[0], unit_keys(spec, headers[0]) | row_keys(spec)
        taken = [*filter(None, keys.values()), *spec.named_covariates]
        free = {position: name for position, name in header.names.items() if not is_among(name, taken)}
        series = _series(free, spec)
        if not series:
            raise InvalidError(
                "missing_column",
                f"No column's name fits the pattern {quote(spec.columns)}; the file has {quote_all(free.values())}. "
                f'Set {in_spec("columns")}, such as "{{metric}}_week{{period}}".',
            )
        refuse_unknown(spec.metrics, series)
        columns = {name: [free[position] for position in own.values()] for name, own in series.items()}
        wanted = [
            each for name in series if spec.metrics is None or is_among(name, spec.metrics) for each in columns[name]
        ]
        others = [name for name in free.values() if not any(name in own for own in columns.values())]
        return [header.roles(keys, wanted, others if spec.covariates is None else spec.covariates, spec.strata)]

    def slots(self, rows: Table) -> Array:
        return np.zeros(len(rows), int)

    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None:
        if (roster := self.roster(store, partition, tally)) is None:
            return None
        rows = len(roster.unit_of_row)
        self.refuse_repeats(roster, self.slots(roster.rows), lambda _: "a row")
        observations = [
            Observations(
                np.tile(roster.unit_of_row, len(own)),
                np.repeat(list(own), rows),
                {f"n{index}": np.concatenate([to_numpy(column(roster.rows, str(each))) for each in own.values()])},
            )
            for index, own in enumerate(self.series.values())
        ]
        observations = [
            self.plans.split(each, self.metrics, roster.rows, np.arange(len(each.unit)) % max(rows, 1), tally)
            for each in observations
        ]
        fixed = self.constants(roster, list(self.fixed), tally)
        return Partition(roster, self.periods, observations, fixed, np.nan, totals=self.totals(self.metrics))

    def variables(self, tally: Tally) -> Variables:
        return Variables(self.metrics, self.covariates(self.fixed, tally), [])


def _series(names: Mapping[int, str], spec: DatasetSpec) -> dict[str, dict[int, int]]:
    """Return, for each metric, the position of each period's column. A name such as "income_2025" is no period's."""
    pattern = re.escape(" ".join(spec.columns.split()))
    pattern = pattern.replace(r"\{metric\}", "(?P<metric>.+?)").replace(r"\{period\}", r"(?P<period>-?\d{1,9})")
    series: dict[str, dict[int, int]] = {}
    spelled: dict[str, str] = {}
    for position, name in names.items():
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            metric = (match.groupdict().get("metric") or (spec.metrics or ["value"])[0]).strip()
            own = series.setdefault(spelled.setdefault(fold(metric), metric), {})
            if (other := own.setdefault(int(match["period"]), position)) != position:
                raise InvalidError(
                    "invalid_header", f"{quote_all([names[other], name])} are the same metric and period. Remove one."
                )
    for own in series.values():
        if len(own) > 1 and abs(furthest := max(own, key=abs)) > MAX_PERIODS:
            raise InvalidError(
                "limit_exceeded",
                f"The column {quote(names[own[furthest]])} is past the limit of {MAX_PERIODS:,} periods. Count from "
                f"1, or list it in {spec_field('covariates')}.",
            )
    return {name: own for name, own in series.items() if max(map(abs, own)) <= MAX_PERIODS}
