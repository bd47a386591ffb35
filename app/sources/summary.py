"""A source's answers to a need."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from app.errors import InvalidError
from app.sources.need import Payments, Population, Profile, Quantile, Sizes, Table, UnitSample
from app.stats.arrays import Array
from app.stats.data.histogram import Histogram
from app.stats.data.ledger import Ledger
from app.stats.data.profiles import ColumnSummary, strata_of_buckets
from app.stats.data.readings import Readings
from app.stats.data.sample import Group

STRAY_UNITS, STRAY_SHARE = 9, 0.05  # of those that the stratum would have at the overall shares


@dataclass(frozen=True)
class Census:
    units: Array  # (arms, strata)
    clusters: Array  # what was randomised; equal to `units` where nothing is clustered
    splits_clusters: bool = False
    rows: Array | None = None  # the file's buckets, where it holds sums

    def by_stratum(self, divisions: int) -> "Census":
        """Without the further division of each stratum."""
        units, clusters = (each.reshape(len(each), -1, divisions).sum(axis=2) for each in (self.units, self.clusters))
        return Census(units, clusters)

    def comparable(self, arm: int) -> Array:
        """The size of each stratum that has both the control and this arm; zero for the others.

        A stray few do not count as an arm: testers from before a launch would stand in for everyone of that time.
        """
        pair = self.units[[0, arm]]
        expected = np.outer(pair.sum(axis=1), pair.sum(axis=0)) / max(pair.sum(), 1)
        present = pair > np.minimum(STRAY_UNITS, STRAY_SHARE * expected)
        return np.asarray(self.units.sum(axis=0) * present.all(axis=0))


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
    histograms: list[tuple[Sizes, list[Histogram]]] = field(default_factory=list)
    samples: list[tuple[UnitSample, list[Rows]]] = field(default_factory=list)
    quantiles: list[tuple[Quantile, Cap | None]] = field(default_factory=list)
    ledgers: list[tuple[Payments, list[Ledger]]] = field(default_factory=list)
    readings: list[tuple[Population, Readings]] = field(default_factory=list)

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(**{name: answers + getattr(other, name) for name, answers in vars(self).items()})

    def census(self, population: Population, may_split_clusters: bool = False) -> Census:
        census = dict(self.censuses)[population]
        if census.splits_clusters and not may_split_clusters:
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

    def compared(self, profile: Profile, arm: int) -> list[ColumnSummary]:
        """The control's profile and one arm's, with each stratum weighted alike in both."""
        arms = [self.profile(profile)[each] for each in (0, arm)]
        if not profile.population.strata:
            return arms
        sizes = self.census(profile.population).comparable(arm)
        strata = strata_of_buckets(len(sizes))
        # A stratum counts for a column only if both arms have a value in it.
        shared = np.all([own.counts @ (strata[:, None] == np.arange(len(sizes))) for own in arms], axis=0)
        return [own.stratified(strata, sizes * shared) if own.counts.shape[1] > 1 else own for own in arms]

    def histogram(self, sizes: Sizes) -> list[Histogram]:
        return dict(self.histograms)[sizes]

    def sample(self, sample: UnitSample) -> list[Rows]:
        return dict(self.samples)[sample]

    def ledger(self, payments: Payments) -> list[Ledger]:
        return dict(self.ledgers)[payments]

    def readings_of(self, population: Population) -> Readings:
        return dict(self.readings)[population]

    def quantile(self, quantile: Quantile) -> Cap | None:
        """None if the metric is always zero."""
        return dict(self.quantiles)[quantile]
