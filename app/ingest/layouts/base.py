"""Defines a layout, and the checks that all layouts share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.assignment.entries import count_entries
from app.ingest.assignment.strata import varying_stratum
from app.ingest.columns.parse import ParseOptions, ParseReport, spellings
from app.ingest.columns.remarks import arm_notices, file_notices
from app.ingest.columns.revise import not_a_number
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import Roster, build_roster, column, folded
from app.ingest.formats.batches import CellLocation
from app.ingest.layouts.corrections import correction_notices, current_rows
from app.ingest.layouts.partition import Partition, Tally
from app.ingest.layouts.plans import Plans, interval_key
from app.ingest.layouts.survey import PartitionSurvey, Survey
from app.limits import MAX_METRICS, MAX_NAME_LENGTH, require
from app.stats.arrays import Array
from app.steps import Store
from app.storage.arrow import Column, Table, encode, to_numpy
from app.text import is_among

# A varying column of text is a faulty metric, not a remark, once this share of it looks like numbers.
NUMBER_LIKE_SHARE = 0.2


@dataclass(frozen=True)
class ParsedFile:
    """A file whose rows have been split among partitions."""

    options: ParseOptions
    report: ParseReport


@dataclass(frozen=True)
class Variables:
    """The dataset's metrics and covariates, as names by key."""

    metrics: dict[str, str]
    covariates: dict[str, str]
    notices: list[Notice]


class Layout(ABC):
    """Each step builds its own from plain data, so building one must be cheap and touch no store."""

    periods: range
    period_days: float | None = None  # where the rows tell it

    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        self.spec, self.files = spec, files
        self.notices = [notice for file in files for notice in file.options.source.heading.notices]
        self.mixed_clusters: Array = np.zeros(0, np.uint64)
        self.plans = Plans(spec, files[0].report)
        self.clustered = "cluster" in self.units_file.options.roles.keys
        self.has_exposures = "assigned_at" in self.units_file.options.roles.keys

    @staticmethod
    @abstractmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        """Return the part that each column of each file plays."""

    @abstractmethod
    def read_partition(self, store: Store, partition: int, tally: Tally) -> Partition | None: ...

    @abstractmethod
    def variables(self, tally: Tally) -> Variables: ...

    def remarks(self, tally: Tally) -> list[Notice]:
        """Return what was assumed or left out in reading who the rows are about, and when."""
        notices = [notice for file in self.files for notice in file_notices(file.options, file.report)]
        notices += correction_notices(self.spec, self.files[0].options, tally)
        return notices + arm_notices(self.units_file.report, tally.counts, tally.arms.total(), self.spec)

    @property
    def units_file(self) -> ParsedFile:
        """Return the file that says which unit is in which arm."""
        return self.files[-1]

    @property
    def needs_survey(self) -> bool:
        return self.clustered or self.has_exposures

    def survey(self, store: Store, partition: int) -> PartitionSurvey:
        return self.survey_units(self.roster(store, partition, Tally()))

    def survey_units(self, roster: Roster | None) -> PartitionSurvey:
        if roster is None or not len(roster.ids):
            return PartitionSurvey()
        columns = self.units_file.options.roles.values
        strata = {position: name for position, name in columns.items() if is_among(name, self.spec.strata)}
        entries = count_entries(roster, strata) if self.has_exposures or strata else None
        if roster.clusters is None:
            return PartitionSurvey(entries=entries)
        codes, arms = encode(roster.arms)
        clusters = {arm: np.unique(roster.clusters[codes == code]) for code, arm in enumerate(arms.to_pylist())}
        return PartitionSurvey(clusters, entries=entries)

    def apply_survey(self, survey: Survey) -> None:
        self.mixed_clusters = survey.mixed_clusters

    def roster(self, store: Store, partition: int, tally: Tally) -> Roster | None:
        rows = self.rows(self.units_file, store, partition, tally)
        return None if rows is None else build_roster(rows, tally.counts, self.mixed_clusters)

    def rows(
        self, file: ParsedFile, store: Store, partition: int, tally: Tally, units: Column | None = None
    ) -> Table | None:
        """Return a partition's rows, without those that were sent again or corrected."""
        rows = file.options.rows_of(store, partition)
        if rows is None or not {"event_id", "revised_at"} & file.options.roles.keys.keys():
            return rows
        return current_rows(rows, self.slots(rows), file.options, tally, units)

    @abstractmethod
    def slots(self, rows: Table) -> Array:
        """Number the rows from 0, so that those of one unit and metric share a number if they tell of one thing."""

    def refuse_repeats(self, roster: Roster, slot: Array, describe: Callable[[int], str]) -> None:
        """No unit may have two rows in one slot. `describe` says what a row's slot is."""
        refuse_repeated_rows(self.units_file, roster.rows, roster.unit_of_row, slot, describe)

    def constants(self, roster: Roster, positions: list[int], tally: Tally) -> dict[str, Column]:
        """Return the columns that could be covariates, as far as this partition shows."""
        found = {covariate_key(position): roster.constant(str(position)) for position in positions}
        tally.varying |= {key for key, values in found.items() if values is None}
        return {key: values for key, values in found.items() if values is not None}

    def totals(self, metrics: dict[str, str]) -> frozenset[str]:
        """Return the keys of those `metrics` (names by key) that hold running totals."""
        return frozenset(key for key, name in metrics.items() if is_among(name, self.spec.cumulative))

    def covariates(self, candidates: dict[int, str], tally: Tally) -> dict[str, str]:
        """Return the candidates that the spec lists, or else those that never vary within a unit."""
        listed = self.spec.covariates
        chosen = {}
        for position, name in candidates.items():
            if listed is not None and not is_among(name, self.spec.named_covariates):
                continue
            if covariate_key(position) not in tally.varying:
                chosen[covariate_key(position)] = name
                if location := _text_among_numbers(self.units_file, position):
                    message = f"{location} is not a number, so all of that covariate's values are read as categories."
                    self.notices.append(Notice("numbers_as_categories", message))
            elif is_among(name, self.spec.strata):
                raise varying_stratum(name)
            elif listed is not None:
                raise InvalidError(
                    "varying_covariate",
                    f"The covariate {quote(name)} varies within a unit. A covariate is fixed before treatment: "
                    f"take it out of {spec_field('covariates')}, or give each unit one value.",
                )
        return chosen

    def refuse_text_among_numbers(self, file: ParsedFile, positions: list[int]) -> None:
        """Text among a metric's numbers is an error; only a column of plain text may be passed over."""
        for position in positions:
            if _text_among_numbers(file, position):
                raise not_a_number(file.report, position)


def refuse_repeated_rows(
    file: ParsedFile, table: Table, unit: Array, slot: Array, describe: Callable[[int], str]
) -> None:
    cell = unit.astype(np.int64, copy=False) * (int(slot.max(initial=0)) + 1) + slot
    ordered = np.sort(cell)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return
    rows = np.flatnonzero(cell == cell[np.isin(cell, repeated).argmax()])
    first, second = to_numpy(column(table, "line"))[rows[:2]]
    # Each partition sees only its own units.
    bound = "at least " if file.options.partitions > 1 else ""
    others = f" There are {bound}{len(repeated):,} repeats." if len(repeated) > 1 else ""
    raise InvalidError(
        "duplicate_row",
        f"Unit {quote(table['unit'][int(rows[0])].as_py())} has {describe(rows[0])} twice, on "
        f"{file.options.source.heading.place}s {first:,} and {second:,}. Remove the repeat, or sum the rows. "
        f"If one corrects the other, set {spec_field('revised_at')} to the column that says which is the latest."
        f"{others}",
    )


def _text_among_numbers(file: ParsedFile, position: int) -> CellLocation | None:
    """Return the first text in a column that is otherwise like numbers."""
    counts, key = file.report.counts, str(position)
    numeric = counts["number_like", key] >= NUMBER_LIKE_SHARE * counts["filled", key]
    return file.report.first_cells("not_a_number").get(key) if numeric else None


def covariate_key(position: int) -> str:
    return f"c{position}"


def unit_keys(spec: DatasetSpec, header: Columns, beside: Columns | None = None) -> dict[str, str | None]:
    """Return the columns that say who a row is about."""
    unit = header.recognise(spec, "unit", beside)
    return {
        "unit": unit,
        "arm": None if spec.history and spec.arm not in header else header.recognise(spec, "arm"),
        "cluster": None if is_among(spec.cluster or "", [spec.unit, unit]) else spec.cluster,
    }


def row_keys(spec: DatasetSpec) -> dict[str, str | None]:
    """Return the columns of the main file that every layout of units reads."""
    return interval_key(spec) | {"revised_at": spec.revised_at}


def named_metrics(file: ParsedFile, spec: DatasetSpec) -> dict[str, str]:
    """Return the metrics that the `metric_name` column names and the spec wants: spellings by folded name."""
    names = dict(sorted(spellings(file.report, "metric_name").items()))
    for name in names.values():
        if len(name) > MAX_NAME_LENGTH or not name.isprintable():
            raise InvalidError(
                "invalid_header", f"The metric name {quote(name)} is too long, or holds control characters."
            )
    names = {key: name for key, name in names.items() if spec.metrics is None or is_among(name, spec.metrics)}
    require(len(names), MAX_METRICS, "metrics", f"List the ones that you need in {spec_field('metrics')}.")
    return names


def rows_by_metric(names: Column, metrics: Iterable[str]) -> list[Array]:
    codes, present = folded(names)
    return [np.flatnonzero(codes == present.index(key)) if key in present else np.zeros(0, int) for key in metrics]


def refuse_unknown(wanted: list[str] | None, found: Collection[str]) -> None:
    if unknown := [name for name in wanted or () if not is_among(name, list(found))]:
        raise InvalidError(
            "missing_column", f"{spec_field('metrics')} names {quote_all(unknown)}, which the file does not have."
        )


def counted_notices(counts: Counter[str], wordings: dict[str, tuple[str, str]]) -> list[Notice]:
    """Warn of each count that is not zero. A code's wording is a noun, and a message with a place for so many of it."""
    counts_by_code = ((code, counts[code], *wording) for code, wording in wordings.items())
    return [Notice(code, text.format(counted(count, noun))) for code, count, noun, text in counts_by_code if count]


def ignored(names: list[str], reason: str) -> list[Notice]:
    return [Notice("ignored_columns", f"Not used, {reason}: {quote_all(names)}.")] if names else []


def unused(candidates: dict[int, str], covariates: dict[str, str]) -> list[Notice]:
    return ignored(
        [name for name in candidates.values() if name not in covariates.values()], "as varying within a unit"
    )
