"""What a job needs to know of a dataset. Needs merge, so that many fits take one scan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from app.sources.columns import Column, LevelCode, Measured, Noise, PlanSeries, Series
from app.stats.data.ledger import Cycle

WIDEST_JOINED = 180  # columns; more would take too much memory


@dataclass(frozen=True)
class Segment:
    """The units whose value lies in (low, high]."""

    label: str
    column: Measured | LevelCode
    low: float
    high: float


@dataclass(frozen=True)
class Population:
    """Which units count, and how they are grouped within an arm."""

    dataset_id: str
    required: tuple[Measured, ...] = ()  # a unit that lacks one of these is left out
    segment: Segment | None = None
    # Covariates. A blank is a level of its own, and the last covariate varies fastest in a stratum's number.
    strata: tuple[str, ...] = ()  # within whose levels the arms were randomised
    divided_by: tuple[str, ...] = ()  # further, for other reasons
    readings: tuple[str, int] | None = None  # Snapshots cover other units in each metric and period, so they need both.

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.strata + self.divided_by


@dataclass(frozen=True)
class Count:
    """How many units and clusters each arm has."""

    population: Population


@dataclass(frozen=True)
class Table:
    """Some columns' sums and cross-products, by bucket. It comes with the counts of its population and of `reached`."""

    population: Population
    columns: tuple[Column, ...]
    buckets_per_arm: int
    like_size: bool = False  # reassignment swaps buckets between arms, so there they must be of like size
    unit_limit: int = 0  # how many units of each arm are wanted as rows as well
    anchor: tuple[Series, ...] = ()  # if blanks are to be filled: the outcome in the last period

    @property
    def reached(self) -> Population:
        """The units whose cross-products are taken."""
        return replace(self.population, required=(*self.population.required, *(each.bare for each in self.anchor)))

    def joined(self, other: "Table") -> "Table | None":
        """One table for both, if they share so many columns that it is no larger than the two."""
        both = replace(self, columns=tuple(dict.fromkeys([*self.columns, *other.columns])))
        is_cheaper = len(both.columns) ** 2 < min(len(self.columns) ** 2 + len(other.columns) ** 2, WIDEST_JOINED**2)
        return both if is_cheaper and both.covers(self) and both.covers(other) else None

    def covers(self, other: "Table") -> bool:
        if replace(self, columns=other.columns) != other or not set(other.columns) <= set(self.columns):
            return False
        # How a blank is filled depends on the other columns.
        return not self.anchor or all(isinstance(extra, Noise) for extra in set(self.columns) - set(other.columns))


@dataclass(frozen=True)
class Profile:
    """Each column by itself, among the units that have it."""

    population: Population
    columns: tuple[Column, ...]
    bucketed: bool = False  # clustered and stratified data always are


@dataclass(frozen=True)
class Sizes:
    """A histogram of the units' outcomes. It comes with the counts of its population."""

    population: Population
    columns: tuple[Series, ...]  # the periods; for a ratio, the numerators and then the denominators
    sides: int


@dataclass(frozen=True)
class UnitSample:
    """A share of each arm's rows, chosen by hash: the same units whatever the file's order or format."""

    population: Population
    columns: tuple[Column, ...]
    shares: tuple[float, ...]


@dataclass(frozen=True)
class Quantile:
    """Of the sizes of a metric's non-zero values, over all arms and periods 1 to `last`."""

    population: Population
    metric: str
    last: int
    share: float


@dataclass(frozen=True)
class Payments:
    """A billed metric in periods 1 to T_E, as a ledger of starts and renewals."""

    population: Population
    columns: tuple[Series, ...]  # from the pre-periods that may hold a running subscription's last bill
    cycles: tuple[Cycle, ...]
    keys: tuple[str, ...]  # for each cycle, the stored series of its payments; none if all have one cycle

    @property
    def by_plan(self) -> tuple[PlanSeries, ...]:
        return tuple(PlanSeries(key, each) for key in self.keys for each in self.columns)


Query = Count | Table | Profile | Sizes | UnitSample | Quantile | Payments
SomeQuery = TypeVar("SomeQuery", bound=Query)


@dataclass(frozen=True)
class Need:
    queries: tuple[Query, ...] = ()

    @classmethod
    def of(cls, queries: Iterable[Query | None]) -> "Need":
        """Without repeats, and with one table in place of those that can be selected from it."""
        kept: list[Query] = []
        for query in dict.fromkeys(queries):
            if isinstance(query, Table):
                if any(isinstance(other, Table) and other.covers(query) for other in kept):
                    continue
                for other in kept:
                    if isinstance(other, Table) and (both := other.joined(query)):
                        query = both
                kept = [other for other in kept if not (isinstance(other, Table) and query.covers(other))]
            if query:
                kept.append(query)
        return cls(tuple(kept))

    def __add__(self, other: "Need") -> "Need":
        return Need.of([*self.queries, *other.queries])

    def all(self, kind: type[SomeQuery]) -> list[SomeQuery]:
        return [query for query in self.queries if isinstance(query, kind)]

    def from_dataset(self, dataset_id: str) -> "Need":
        return Need(tuple(query for query in self.queries if query.population.dataset_id == dataset_id))
