"""Answers a need from a dataset's unit rows. However many queries there are, each step reads a shard once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from app.sources.blanks import Lesson, anchor_positions
from app.sources.bucketing import buckets_by_cell, shares_within
from app.sources.columns import Series
from app.sources.description import Description
from app.sources.need import Count, Need, Payments, Population, Profile, Quantile, Sizes, Table, UnitSample
from app.sources.payments import Bookkeeper, extract_of
from app.sources.shard import Extract, ShardReader, stored_names
from app.sources.summary import Cap, Census, Rows, Summary
from app.stats.arrays import Array
from app.stats.data.buckets import Buckets, bucket_keys
from app.stats.data.histogram import Histogram
from app.stats.data.imputation import Imputer
from app.stats.data.ledger import Ledger
from app.stats.data.profiles import ColumnSummary, bucket_within
from app.stats.data.sample import Group, Units
from app.steps import Executor, Stage, step
from app.storage.manifest import Shard

# Under this many values a scan is quicker than handing it out. It is also about one task's worth.
TASK_CELLS = 16_000_000
# Non-zero values from which a quantile is taken; a metric with more is sampled.
QUANTILE_VALUES = 4_000_000

Addable = TypeVar("Addable", "_Counts", ColumnSummary, Histogram, Ledger)


@dataclass(frozen=True)
class UnitSource:
    dataset: Description

    def summarise(self, need: Need, executor: Executor, label: str) -> Summary:
        tables, profiles = need.all(Table), need.all(Profile)
        populations = [query.population for query in need.queries if isinstance(query, Count | Table | Sizes)]
        populations += [profile.population for profile in profiles if profile.population.strata]
        censuses = self._count([*dict.fromkeys([*populations, *(table.reached for table in tables)])], executor, label)
        imputers = self._imputers([table for table in tables if table.anchor], censuses, executor, label)
        recipes = [
            _Recipe(table, buckets_by_cell(table, censuses[table.population]), imputers.get(table, {}))
            for table in tables
        ]
        keepers = self._bookkeepers(need.all(Payments), executor, label)
        sums = self._scan(_Scan(self.dataset, recipes, profiles, keepers, need.all(Sizes)), executor, label)

        rows_of = {
            table: UnitSample(
                table.reached, table.columns, shares_within(table.unit_limit, censuses[table.reached], table.like_size)
            )
            for table in tables
            if table.unit_limit
        }
        samples = self._sample([*need.all(UnitSample), *rows_of.values()], executor, label)
        groups = [
            recipe.groups(buckets, samples[rows_of[recipe.table]] if recipe.table.unit_limit else None)
            for recipe, buckets in zip(recipes, sums.tables, strict=True)
        ]
        return Summary(
            censuses=list(censuses.items()),
            tables=list(zip(tables, groups, strict=True)),
            profiles=list(zip(profiles, sums.profiles, strict=True)),
            histograms=list(zip(need.all(Sizes), sums.histograms, strict=True)),
            ledgers=list(zip(need.all(Payments), sums.ledgers, strict=True)),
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

    def _imputers(
        self, tables: list[Table], censuses: dict[Population, Census], executor: Executor, label: str
    ) -> dict[Table, dict[int, Imputer]]:
        if not tables:
            return {}
        lessons = [Lesson(table, censuses[table.population], censuses[table.reached]) for table in tables]
        [imputers] = executor.map(_learn, self.dataset, [lessons], label=label)
        return dict(zip(tables, imputers, strict=True))

    def _bookkeepers(self, wanted: list[Payments], executor: Executor, label: str) -> list[Bookkeeper]:
        if not wanted:
            return []
        [keepers] = executor.map(_find_bills, self.dataset, [wanted], label=label)
        return keepers

    def _scan(self, scan: "_Scan", executor: Executor, label: str) -> "_Sums":
        if not scan.extracts:
            return _Sums([], [], [], [])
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
    clusters: Array  # a column for each: its hash, and its arm and stratum as one number

    def __add__(self, other: "_Counts") -> "_Counts":
        return _Counts(self.units + other.units, _distinct(np.hstack([self.clusters, other.clusters])))

    def census(self, clustered: bool) -> Census:
        if not clustered:
            return Census(self.units, self.units)
        hashes, cells = self.clusters
        clusters = np.bincount(cells.astype(np.intp), minlength=self.units.size).reshape(self.units.shape)
        return Census(self.units, clusters, splits_clusters=len(np.unique(hashes)) < len(hashes))


def _distinct(clusters: Array) -> Array:
    hashes, cells = clusters  # hashes lie too far apart for two of these sums to meet
    return clusters[:, np.unique(hashes + cells, return_index=True)[1]]


@step("count", Stage("counting", 0.05, 0.1))
def _count(executor: Executor, asked: tuple[Description, list[Population]], shards: list[Shard]) -> list[_Counts]:
    dataset, populations = asked
    names = stored_names(dataset, [(population, ()) for population in populations])

    def count(reader: ShardReader, population: Population) -> _Counts:
        cells, hashes = reader.cells(population)
        arms, strata = len(dataset.arms), dataset.combinations(population.covariates)
        clusters = np.zeros((2, 0), np.uint64) if hashes is None else np.stack([hashes, cells.astype(np.uint64)])
        return _Counts(np.bincount(cells, minlength=arms * strata).reshape(arms, strata), _distinct(clusters))

    readers = (ShardReader(executor, dataset, shard, names) for shard in shards)
    return _add_up([count(reader, population) for population in populations] for reader in readers)


@step("learn", Stage("filling blanks", 0.1, 0.1))
def _learn(executor: Executor, dataset: Description, lessons: list[Lesson]) -> list[dict[int, Imputer]]:
    rows = iter(_sample.function(executor, dataset, [sample for lesson in lessons for sample in lesson.samples]))
    return [lesson.imputers(dataset, everyone=next(rows), reached=next(rows)) for lesson in lessons]


@step("find_bills", Stage("sampling", 0.1, 0.1))
def _find_bills(executor: Executor, dataset: Description, wanted: list[Payments]) -> list[Bookkeeper]:
    samples = [Bookkeeper.sample_for(dataset, each) for each in wanted]
    return list(map(Bookkeeper.learn, wanted, _sample.function(executor, dataset, samples)))


@dataclass(frozen=True)
class _Recipe:
    """How a table is made from rows."""

    table: Table
    bucket_counts: Array  # by arm and stratum
    imputers: dict[int, Imputer]

    def keys(self, arm: int, rows: Rows) -> Array:
        return bucket_keys(rows.hashes, rows.strata, self.bucket_counts[arm])

    def buckets(self, arm: int, rows: Rows) -> Buckets:
        if not self.table.anchor:
            return Buckets.of(rows.values, self.keys(arm, rows))
        return self.imputers[arm].buckets(rows.values, self.keys(arm, rows), anchor_positions(self.table))

    def groups(self, buckets: dict[int, Buckets], sample: list[Rows] | None) -> dict[int, Group]:
        def units(arm: int) -> Units | None:
            if sample is None:
                return None
            values = self.imputers[arm].filled(sample[arm].values) if self.table.anchor else sample[arm].values
            return Units(values.T, np.searchsorted(buckets[arm].keys, self.keys(arm, sample[arm])))

        return {arm: Group(buckets[arm], units(arm)) for arm in sorted(buckets)}


@dataclass(frozen=True)
class _Scan:
    dataset: Description
    recipes: list[_Recipe]
    profiles: list[Profile]
    keepers: list[Bookkeeper]
    sizes: list[Sizes]

    @property
    def extracts(self) -> list[Extract]:
        queries: list[Table | Profile | Sizes] = [*(each.table for each in self.recipes), *self.profiles, *self.sizes]
        payments = [extract_of(keeper.payments) for keeper in self.keepers]
        return [*((query.population, query.columns) for query in queries), *payments]


@dataclass(frozen=True)
class _Sums:
    tables: list[dict[int, Buckets]]  # for each table, by arm
    profiles: list[list[ColumnSummary]]
    ledgers: list[list[Ledger]]
    histograms: list[list[Histogram]]

    def __add__(self, other: "_Sums") -> "_Sums":
        tables = [
            mine | {arm: mine[arm] + buckets if arm in mine else buckets for arm, buckets in theirs.items()}
            for mine, theirs in zip(self.tables, other.tables, strict=True)
        ]
        profiles = [_add_up(pair) for pair in zip(self.profiles, other.profiles, strict=True)]
        ledgers = [_add_up(pair) for pair in zip(self.ledgers, other.ledgers, strict=True)]
        histograms = [_add_up(pair) for pair in zip(self.histograms, other.histograms, strict=True)]
        return _Sums(tables, profiles, ledgers, histograms)


@step("scan", Stage("scanning", 0.1, 0.4))
def _scan(executor: Executor, scan: _Scan, shards: list[Shard]) -> _Sums:
    names, clustered = stored_names(scan.dataset, scan.extracts), scan.dataset.manifest.clustered

    def buckets(reader: ShardReader, recipe: _Recipe) -> dict[int, Buckets]:
        arms = reader.rows(recipe.table.population, recipe.table.columns)
        return {arm: recipe.buckets(arm, rows) for arm, rows in enumerate(arms) if len(rows.hashes)}

    def columns(reader: ShardReader, profile: Profile) -> list[ColumnSummary]:
        strata = scan.dataset.combinations(profile.population.covariates)
        bucketed = clustered or profile.bucketed or strata > 1
        return [
            ColumnSummary.of(rows.values, bucket_within(rows.hashes, rows.strata, strata) if bucketed else None)
            for rows in reader.rows(profile.population, profile.columns)
        ]

    def histograms(reader: ShardReader, sizes: Sizes) -> list[Histogram]:
        strata = scan.dataset.combinations(sizes.population.covariates)
        return [
            Histogram.of(np.split(rows.values, sizes.sides), rows.strata, strata)
            for rows in reader.rows(sizes.population, sizes.columns)
        ]

    def sums(shard: Shard) -> _Sums:
        reader = ShardReader(executor, scan.dataset, shard, names)
        return _Sums(
            [buckets(reader, each) for each in scan.recipes],
            [columns(reader, each) for each in scan.profiles],
            [each.ledgers(scan.dataset, reader) for each in scan.keepers],
            [histograms(reader, each) for each in scan.sizes],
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
            parts[each] += [sizes[sizes > 0] for sizes in (np.abs(rows.values[: each.last]) for rows in arms)]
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
