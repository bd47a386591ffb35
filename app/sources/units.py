"""Answers a need from a dataset's unit rows. However many queries there are, each step reads a shard once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from app.ingest.shards import Shard
from app.sources.bucketing import buckets_by_cell, unit_shares
from app.sources.columns import Series
from app.sources.description import Description
from app.sources.need import Count, Need, Population, Profile, Quantile, Table, UnitSample
from app.sources.shard import Extract, ShardReader, stored_names
from app.sources.summary import Cap, Census, Rows, Summary
from app.stats.arrays import Array
from app.stats.buckets import Buckets, bucket_keys
from app.stats.checks.summary import ColumnSummary
from app.stats.sample import Group, Units
from app.steps import Executor, Stage, step

# Under this many values a scan is quicker than handing it out. It is also about one task's worth.
TASK_CELLS = 16_000_000
# Non-zero values from which a quantile is taken; a metric with more is sampled.
QUANTILE_VALUES = 4_000_000

Addable = TypeVar("Addable", "_Counts", ColumnSummary)


@dataclass(frozen=True)
class UnitSource:
    dataset: Description

    def summarise(self, need: Need, executor: Executor, label: str) -> Summary:
        tables, profiles = need.all(Table), need.all(Profile)
        populations = dict.fromkeys(query.population for query in need.queries if isinstance(query, Count | Table))
        censuses = self._count(list(populations), executor, label)
        bucket_counts = [buckets_by_cell(table, censuses[table.population]) for table in tables]
        sums = self._scan(_Scan(self.dataset, tables, bucket_counts, profiles), executor, label)

        rows_of = {
            table: UnitSample(table.population, table.columns, unit_shares(table, censuses[table.population]))
            for table in tables
            if table.unit_limit
        }
        samples = self._sample([*need.all(UnitSample), *rows_of.values()], executor, label)
        groups = [
            _groups(buckets, samples[rows_of[table]] if table.unit_limit else None, counts)
            for table, buckets, counts in zip(tables, sums.tables, bucket_counts, strict=True)
        ]
        return Summary(
            censuses=list(censuses.items()),
            tables=list(zip(tables, groups, strict=True)),
            profiles=list(zip(profiles, sums.profiles, strict=True)),
            samples=[(sample, samples[sample]) for sample in need.all(UnitSample)],
            quantiles=self._quantiles(need.all(Quantile), executor, label),
        )

    def _runs(self, extracts: list[Extract]) -> list[list[Shard]]:
        """The shards, in runs of a task's worth. They depend on the data alone, and so do the sums."""
        width = 4 + sum(len(columns) + len(population.required) for population, columns in extracts)
        runs: list[list[Shard]] = [[]]
        for shard in self.dataset.manifest.shards:
            if sum(earlier.units for earlier in runs[-1]) * width >= TASK_CELLS:
                runs.append([])
            runs[-1].append(shard)
        return runs

    def _count(self, populations: list[Population], executor: Executor, label: str) -> dict[Population, Census]:
        manifest, censuses = self.dataset.manifest, {}
        if self.dataset.everyone in populations and not manifest.clustered:
            everyone = np.array([[arm.units] for arm in manifest.arms])
            censuses[self.dataset.everyone] = Census(everyone, everyone)
        if unknown := [population for population in populations if population not in censuses]:
            runs = self._runs([(population, ()) for population in unknown])
            counts = executor.map(_count, (self.dataset, unknown), runs, distribute=len(runs) > 1, label=label)
            totals = _add_up(counts)
            censuses |= {each: total.census(manifest.clustered) for each, total in zip(unknown, totals, strict=True)}
        return censuses

    def _scan(self, scan: "_Scan", executor: Executor, label: str) -> "_Sums":
        if not scan.extracts:
            return _Sums([], [])
        runs = self._runs(scan.extracts)
        return reduce(add, executor.map(_scan, scan, runs, distribute=len(runs) > 1, label=label))

    def _sample(self, samples: list[UnitSample], executor: Executor, label: str) -> dict[UnitSample, list[Rows]]:
        if not samples:
            return {}
        [rows] = executor.map(_sample, self.dataset, [samples], label=label)
        return dict(zip(samples, rows, strict=True))

    def _quantiles(self, wanted: list[Quantile], executor: Executor, label: str) -> list[tuple[Quantile, Cap | None]]:
        if not wanted:
            return []
        metrics = dict.fromkeys(quantile.metric for quantile in wanted)
        by_metric = [[quantile for quantile in wanted if quantile.metric == metric] for metric in metrics]
        large = len(self.dataset.manifest.shards) > 1
        found = executor.map(_quantiles, self.dataset, by_metric, distribute=large, label=label)
        return [pair for own, caps in zip(by_metric, found, strict=True) for pair in zip(own, caps, strict=True)]


@dataclass(frozen=True)
class _Counts:
    units: Array  # (arms, strata)
    clusters: Array  # a column for each: its hash, arm and stratum

    def __add__(self, other: "_Counts") -> "_Counts":
        return _Counts(self.units + other.units, np.hstack([self.clusters, other.clusters]))

    def census(self, clustered: bool) -> Census:
        if not clustered:
            return Census(self.units, self.units)
        hashes, arms, strata = np.unique(self.clusters, axis=1)
        clusters = np.zeros_like(self.units)
        np.add.at(clusters, (arms.astype(np.intp), strata.astype(np.intp)), 1)
        return Census(self.units, clusters, splits_clusters=bool((hashes[1:] == hashes[:-1]).any()))


@step("count", Stage("counting", 0.05, 0.1))
def _count(executor: Executor, asked: tuple[Description, list[Population]], shards: list[Shard]) -> list[_Counts]:
    dataset, populations = asked
    names = stored_names(dataset, [(population, ()) for population in populations])

    def count(reader: ShardReader, population: Population) -> _Counts:
        arms = reader.rows(population, ())
        units = np.array([np.bincount(rows.strata, minlength=dataset.stratum_count(population)) for rows in arms])
        if not dataset.manifest.clustered:
            return _Counts(units, np.zeros((3, 0), np.uint64))
        arm = np.repeat(np.arange(len(arms), dtype=np.uint64), units.sum(axis=1))
        everyone = Rows.join(arms)
        return _Counts(units, np.stack([everyone.hashes, arm, everyone.strata.astype(np.uint64)]))

    readers = (ShardReader(executor, dataset, shard, names) for shard in shards)
    return _add_up([count(reader, population) for population in populations] for reader in readers)


@dataclass(frozen=True)
class _Scan:
    dataset: Description
    tables: list[Table]
    bucket_counts: list[Array]  # for each table, by arm and stratum
    profiles: list[Profile]

    @property
    def extracts(self) -> list[Extract]:
        queries: list[Table | Profile] = [*self.tables, *self.profiles]
        return [(query.population, query.columns) for query in queries]


@dataclass(frozen=True)
class _Sums:
    tables: list[dict[int, Buckets]]  # for each table, by arm
    profiles: list[list[ColumnSummary]]

    def __add__(self, other: "_Sums") -> "_Sums":
        tables = [
            mine | {arm: mine[arm] + buckets if arm in mine else buckets for arm, buckets in theirs.items()}
            for mine, theirs in zip(self.tables, other.tables, strict=True)
        ]
        return _Sums(tables, [_add_up(pair) for pair in zip(self.profiles, other.profiles, strict=True)])


@step("scan", Stage("scanning", 0.1, 0.4))
def _scan(executor: Executor, scan: _Scan, shards: list[Shard]) -> _Sums:
    names, clustered = stored_names(scan.dataset, scan.extracts), scan.dataset.manifest.clustered

    def buckets(reader: ShardReader, table: Table, counts: Array) -> dict[int, Buckets]:
        return {
            arm: Buckets.of(rows.values, bucket_keys(rows.hashes, rows.strata, counts[arm]))
            for arm, rows in enumerate(reader.rows(table.population, table.columns))
            if len(rows.hashes)
        }

    def columns(reader: ShardReader, profile: Profile) -> list[ColumnSummary]:
        arms = reader.rows(profile.population, profile.columns)
        return [ColumnSummary.of(rows.values, rows.hashes, clustered or profile.bucketed) for rows in arms]

    def sums(shard: Shard) -> _Sums:
        reader = ShardReader(executor, scan.dataset, shard, names)
        return _Sums(
            [buckets(reader, table, counts) for table, counts in zip(scan.tables, scan.bucket_counts, strict=True)],
            [columns(reader, profile) for profile in scan.profiles],
        )

    return reduce(add, map(sums, shards))


@step("sample", Stage("sampling", 0.05, 0.05))
def _sample(executor: Executor, dataset: Description, samples: list[UnitSample]) -> list[list[Rows]]:
    names = stored_names(dataset, [(sample.population, sample.columns) for sample in samples])
    largest_share = max(max(sample.shares) for sample in samples)
    first, *later = dataset.manifest.shards
    by_shard = []
    for shard in (first, *(shard for shard in later if shard.lowest < largest_share)):
        reader = ShardReader(executor, dataset, shard, names)
        by_shard.append([reader.rows(sample.population, sample.columns, sample.shares) for sample in samples])
    return [[Rows.join(arm) for arm in zip(*parts, strict=True)] for parts in zip(*by_shard, strict=True)]


@step("quantiles", Stage("capping", 0.02, 0.05))
def _quantiles(executor: Executor, dataset: Description, wanted: list[Quantile]) -> list[Cap | None]:
    """Of one metric. Shards divide the units by hash, so the first few are a fair sample."""
    columns = [Series(wanted[0].metric, period) for period in range(1, max(each.last for each in wanted) + 1)]
    names = stored_names(dataset, [(dataset.everyone, columns)])
    parts: dict[Quantile, list[Array]] = {each: [] for each in wanted}
    units, unfilled = dict.fromkeys(wanted, 0), wanted
    for shard in dataset.manifest.shards:
        arms = ShardReader(executor, dataset, shard, names).rows(dataset.everyone, columns)
        for each in unfilled:
            parts[each] += [values[np.abs(values) > 0] for values in (rows.values[: each.last] for rows in arms)]
            units[each] += shard.units
        if not (unfilled := [each for each in unfilled if sum(map(len, parts[each])) < QUANTILE_VALUES]):
            break

    def cap(quantile: Quantile) -> Cap | None:
        if not len(values := np.concatenate(parts[quantile])):
            return None
        value = float(np.quantile(values, quantile.share))
        return Cap(value, round(int((values > value).sum()) * dataset.manifest.units / units[quantile]))

    return list(map(cap, wanted))


def _add_up(parts: Iterable[list[Addable]]) -> list[Addable]:
    return reduce(lambda left, right: list(map(add, left, right)), parts)


def _groups(buckets: dict[int, Buckets], rows: list[Rows] | None, counts: Array) -> dict[int, Group]:
    def units(arm: int) -> Units | None:
        if rows is None:
            return None
        keys = bucket_keys(rows[arm].hashes, rows[arm].strata, counts[arm])
        return Units(rows[arm].values.T, np.searchsorted(buckets[arm].keys, keys))

    return {arm: Group(buckets[arm], units(arm)) for arm in sorted(buckets)}
