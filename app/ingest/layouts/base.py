"""What the layouts share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, quote, quote_all
from app.ingest.arrow import Column
from app.ingest.parse import Findings, Reading
from app.ingest.pivot import Partition, Tally
from app.ingest.roles import Columns, Roles
from app.ingest.roster import Roster
from app.ingest.settle import not_a_number
from app.ingest.source import fold
from app.ingest.store import Store
from app.stats.arrays import Array

# A varying column of text is a spoiled metric, not a remark, once this share of it looks like numbers.
NUMBER_LIKE_SHARE = 0.2


@dataclass(frozen=True)
class Parsed:
    """A file whose rows have been dealt to partitions."""

    reading: Reading
    findings: Findings


@dataclass(frozen=True)
class Variables:
    """The dataset's metrics and covariates, as names by key."""

    metrics: dict[str, str]
    covariates: dict[str, str]
    notices: list[Notice]


class Layout(ABC):
    periods: range

    def __init__(self, spec: DatasetSpec, files: list[Parsed]) -> None:
        self.spec, self.files = spec, files
        self.notices: list[Notice] = []

    @staticmethod
    @abstractmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        """The part that each column of each file plays."""

    @abstractmethod
    def gather(self, store: Store, partition: int, tally: Tally, mixed_clusters: Array) -> Partition | None: ...

    @abstractmethod
    def variables(self, tally: Tally) -> Variables: ...

    @property
    def units_file(self) -> Parsed:
        """The file that says which unit is in which arm."""
        return self.files[-1]

    def constants(self, roster: Roster, positions: list[int], tally: Tally) -> dict[str, Column]:
        """The columns that could be covariates, as far as this partition shows."""
        found = {f"c{position}": roster.constant(str(position)) for position in positions}
        tally.varying |= {key for key, values in found.items() if values is None}
        return {key: values for key, values in found.items() if values is not None}

    def covariates(self, candidates: dict[int, str], tally: Tally) -> dict[str, str]:
        """The candidates that the spec lists, or else those that never vary within a unit."""
        listed = self.spec.covariates
        chosen = {}
        for position, name in candidates.items():
            if listed is not None and not is_among(name, listed):
                continue
            if f"c{position}" not in tally.varying:
                chosen[f"c{position}"] = name
            elif listed is not None:
                raise InvalidError(
                    "varying_covariate",
                    f"The covariate {quote(name)} varies within a unit. A covariate is fixed before treatment: "
                    'take it out of "covariates", or give each unit one value.',
                )
        return chosen

    def refuse_spoiled(self, file: Parsed, positions: list[int]) -> None:
        """Text among a metric's numbers is an error; only a column of plain text may be passed over."""
        counts, refused = file.findings.counts, file.findings.about("not_a_number")
        for position in map(str, positions):
            if (
                position in refused
                and counts["number_like", position] >= NUMBER_LIKE_SHARE * counts["filled", position]
            ):
                raise not_a_number(refused[position])


def is_among(name: str, names: list[str] | None) -> bool:
    return fold(name) in map(fold, names or ())


def ignored(names: list[str], reason: str) -> list[Notice]:
    return [Notice("ignored_columns", f"Not used, {reason}: {quote_all(names)}.")] if names else []
