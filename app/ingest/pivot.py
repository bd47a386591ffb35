"""Turns one partition's observations into shards, and reports what they hold."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.ingest.arrow import Column, narrow, to_numpy
from app.ingest.limits import MAX_LEVELS
from app.ingest.roster import Roster
from app.ingest.shards import Shard, dump_column, series_name
from app.stats.arrays import Array, fraction
from app.steps import Store

SHARD_CELLS = 12_000_000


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


@dataclass
class Tally:
    """What shards hold, in sums that add up across partitions."""

    shards: list[Shard] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    arms: Counter[str] = field(default_factory=Counter)
    varying: set[str] = field(default_factory=set)
    levels: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    sums: dict[tuple[str, str], Array] = field(default_factory=dict)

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


def write_shards(store: Store, folder: str, partition: Partition, tally: Tally, spec: DatasetSpec) -> None:
    roster = partition.roster
    _tally_units(partition, tally)
    width = len(partition.periods) * sum(len(group.values) for group in partition.observations)
    pieces = max(1, -(-len(roster.ids) * width // SHARD_CELLS))
    bounds = np.linspace(0, len(roster.ids), pieces + 1).astype(int)
    for index, units in enumerate(map(slice, bounds[:-1], bounds[1:])):
        if units.start == units.stop:
            continue
        columns = {"unit": roster.ids[units], "hash": pa.array(roster.hashes[units]), "arm": roster.arms[units]}
        if roster.clusters is not None:
            columns["cluster"] = pa.array(roster.clusters[units])
        columns |= {key: values[units] for key, values in partition.covariates.items()}
        for group in partition.observations:
            columns |= _series(partition, group, units, tally)
        shard = Shard(
            folder=f"{folder}.{index}", units=units.stop - units.start, lowest=fraction(roster.hashes[units])[0]
        )
        store.put({(shard.folder, name): dump_column(values) for name, values in columns.items()})
        tally.shards.append(shard)


def _series(partition: Partition, group: Observations, units: slice, tally: Tally) -> dict[str, Column]:
    periods, size = partition.periods, units.stop - units.start
    shape = len(periods), size
    rows = slice(None) if size == len(partition.roster.ids) else (group.unit >= units.start) & (group.unit < units.stop)
    cell = (group.period[rows] - periods.start) * size + group.unit[rows] - units.start
    known = np.zeros(shape, bool)
    known.ravel()[cell] = True
    if coverage := partition.coverage:
        period_of_row = np.array(periods)[:, None]
        known = (coverage.first[units] <= period_of_row) & (period_of_row <= coverage.last[units])
    elif partition.absent == 0:
        # With a row per metric, absent rows are counted for each metric.
        metric = next(iter(group.values)) if len(partition.observations) > 1 else ""
        tally.add("zero_filled", metric, (~known).sum(axis=1))

    columns: dict[str, Column] = {}
    for key, values in group.values.items():
        panel = np.bincount(cell, values[rows], len(periods) * size).reshape(shape).astype(float, copy=False)
        if not known.all():
            panel[~known] = partition.absent
        missing = np.isnan(panel)
        tally.add("recorded", key, (known & ~missing).sum(axis=1))
        tally.add("missing", key, missing.sum(axis=1))
        tally.add("total", key, panel.sum(axis=1, where=~missing))
        columns |= {series_name(key, period): pa.array(narrow(row)) for period, row in zip(periods, panel, strict=True)}
    return columns


def _tally_units(partition: Partition, tally: Tally) -> None:
    roster = partition.roster
    arm_codes = to_numpy(roster.arms.indices)
    for code, arm in enumerate(roster.arms.dictionary.to_pylist()):
        tally.arms[arm] += int((arm_codes == code).sum())
    for key, values in partition.covariates.items():
        present = values.filter(pc.invert(values.is_null(nan_is_null=True)))
        tally.levels[key] |= {str(level) for level in pc.unique(present)[: MAX_LEVELS + 1].to_pylist()}
        total = to_numpy(present).sum() if pa.types.is_floating(values.type) else 0
        tally.add("covariate", key, np.array([len(present), total]))
