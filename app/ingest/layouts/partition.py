"""Defines what a layout makes of one partition's rows, and the tally that adds up across partitions."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from app.ingest.columns.roster import Roster
from app.stats.arrays import Array
from app.storage.arrow import Column
from app.storage.manifest import Shard


@dataclass(frozen=True)
class Observations:
    """Metric values by unit and period. Values that share both add up."""

    unit: Array
    period: Array
    values: dict[str, Array]  # by the metric's key


@dataclass(frozen=True)
class Coverage:
    """Each unit's first and last period that the data cover. Within them, no observation is a true zero."""

    first: Array
    last: Array


@dataclass(frozen=True)
class Partition:
    roster: Roster
    periods: range
    observations: list[Observations]
    covariates: dict[str, Column]  # by key; only those constant within each unit here
    absent: float = 0  # what a unit has in a period with no observation
    coverage: Coverage | None = None
    totals: frozenset[str] = frozenset()  # the keys of the metrics that hold running totals


@dataclass
class Tally:
    """What shards hold, in sums that add up across partitions."""

    shards: list[Shard] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    arms: Counter[str] = field(default_factory=Counter)
    varying: set[str] = field(default_factory=set)
    levels: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    sums: dict[tuple[str, str], Array] = field(default_factory=dict)
    apart: dict[str, "Tally"] = field(default_factory=dict)  # by arm: units that may yet be left out

    def add(self, what: str, key: str, amount: Array) -> None:
        self.sums[what, key] = self.sums.get((what, key), 0) + amount

    def merge(self, other: "Tally") -> None:
        self.shards += other.shards
        self.counts.update(other.counts)
        self.arms.update(other.arms)
        self.varying |= other.varying
        for key, levels in other.levels.items():
            self.levels[key] |= levels
        for (what, key), amount in other.sums.items():
            self.add(what, key, amount)
        for arm, own in other.apart.items():
            self.apart.setdefault(arm, Tally()).merge(own)
