"""A source's answers to a need."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from app.errors import InvalidError
from app.sources.need import Population, Profile, Quantile, Table, UnitSample
from app.stats.arrays import Array
from app.stats.checks.summary import ColumnSummary
from app.stats.sample import Group


@dataclass(frozen=True)
class Census:
    units: Array  # (arms, strata)
    clusters: Array  # what was randomised; equal to `units` where nothing is clustered
    splits_clusters: bool = False


@dataclass(frozen=True)
class Rows:
    """One arm's units, in the order of their own hashes."""

    values: Array  # (columns, units)
    hashes: Array  # of what was randomised: the cluster, or else the unit
    strata: Array

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.hashes for part in parts]),
            np.concatenate([part.strata for part in parts]),
        )


@dataclass(frozen=True)
class Cap:
    value: float
    values_above: int


@dataclass(frozen=True)
class Summary:
    """Each answer stands beside its query. Arms go by their position, and the control's is 0."""

    censuses: list[tuple[Population, Census]] = field(default_factory=list)
    tables: list[tuple[Table, dict[int, Group]]] = field(default_factory=list)
    profiles: list[tuple[Profile, list[ColumnSummary]]] = field(default_factory=list)
    samples: list[tuple[UnitSample, list[Rows]]] = field(default_factory=list)
    quantiles: list[tuple[Quantile, Cap | None]] = field(default_factory=list)

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(**{name: answers + getattr(other, name) for name, answers in vars(self).items()})

    def census(self, population: Population) -> Census:
        census = dict(self.censuses)[population]
        if census.splits_clusters:
            raise InvalidError("strata_split_clusters", "Strata must not divide a cluster. Choose other covariates.")
        return census

    def groups(self, table: Table) -> dict[int, Group]:
        """An arm with no unit has no group."""
        self.census(table.population)
        wider, groups = next(answer for answer in self.tables if answer[0].covers(table))
        position = {column: index for index, column in enumerate(wider.columns)}
        columns = np.array([position[column] for column in table.columns])
        return {arm: group.select(columns) for arm, group in groups.items()}

    def profile(self, profile: Profile) -> list[ColumnSummary]:
        return dict(self.profiles)[profile]

    def sample(self, sample: UnitSample) -> list[Rows]:
        return dict(self.samples)[sample]

    def quantile(self, quantile: Quantile) -> Cap | None:
        """None if the metric is always zero."""
        return dict(self.quantiles)[quantile]
