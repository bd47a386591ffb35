"""Answers a need from sums by bucket. The file's buckets are called rows here, and are dealt into the table's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.errors import InvalidError
from app.sources.blanks import anchor_positions, timeline_of
from app.sources.columns import Column
from app.sources.description import Description
from app.sources.need import Count, Need, Population, Profile, Quantile, Sizes, Table, UnitSample
from app.sources.shard import SumsReader
from app.sources.summary import Census, Summary
from app.stats.arrays import Array, divide
from app.stats.data.buckets import STRATUM_SHIFT, Buckets, Gaps
from app.stats.data.histogram import Histogram
from app.stats.data.imputation import Imputer
from app.stats.data.profiles import ColumnSummary, bucket_within
from app.stats.data.sample import Group
from app.stats.data.summed import SummedRows, weighted_means
from app.steps import Executor, Stage, step


@dataclass(frozen=True)
class SummedSource:
    dataset: Description

    def summarise(self, need: Need, executor: Executor, label: str) -> Summary:
        if any(isinstance(query, UnitSample | Quantile) for query in need.queries):
            raise InvalidError("needs_unit_rows", "That needs each unit's own values, and the dataset holds sums.")
        if not need.queries:
            return Summary()
        [summary] = executor.map(_summarise, self.dataset, [need], label=label)
        return summary


@dataclass(frozen=True)
class _Arm:
    rows: SummedRows
    hashes: Array  # of what was randomised together
    seen: Array  # the units that have each column


@step("scan_sums", Stage("scanning", 0.1, 0.4))
def _summarise(executor: Executor, dataset: Description, need: Need) -> Summary:
    tables, profiles = need.all(Table), need.all(Profile)
    populations = [query.population for query in need.queries if isinstance(query, Count | Table | Profile | Sizes)]
    populations = list(dict.fromkeys([*populations, *(table.reached for table in tables)]))
    extracts = [(each.population, each.columns) for each in need.queries if isinstance(each, Table | Profile | Sizes)]
    reader = SumsReader(executor, dataset, [*extracts, *((population, ()) for population in populations)])
    censuses = {population: _census(reader, dataset, population) for population in populations}

    def arms(query: Table | Profile | Sizes) -> list[_Arm]:
        executor.check()
        return _arms(reader, dataset, query.population, query.columns)

    return Summary(
        censuses=list(censuses.items()),
        tables=[(table, _groups(dataset, table, arms(table), censuses[table.population])) for table in tables],
        profiles=[(each, [_profile(dataset, each, arm) for arm in arms(each)]) for each in profiles],
        histograms=[(each, [_histogram(dataset, each, arm.rows) for arm in arms(each)]) for each in need.all(Sizes)],
    )


def _census(reader: SumsReader, dataset: Description, population: Population) -> Census:
    (cells, hashes), sizes = reader.cells(population), reader.sizes(population)
    shape = len(dataset.arms), dataset.combinations(population.covariates)

    def count(own: Array, weights: Array | None = None) -> Array:
        return np.bincount(own, weights, shape[0] * shape[1]).astype(int).reshape(shape)

    if hashes is None:
        return Census(count(cells, sizes), count(cells, sizes), rows=count(cells))
    distinct = np.unique(hashes + cells.astype(np.uint64), return_index=True)[1]
    return Census(count(cells, sizes), count(cells[distinct]), len(np.unique(hashes)) < len(distinct), count(cells))


def _arms(reader: SumsReader, dataset: Description, population: Population, columns: Sequence[Column]) -> list[_Arm]:
    arms = []
    for rows, sizes, cohorts, units in reader.sums(population, columns):
        means = _over_own_units(rows.values, sizes, units, rows.strata) if units is not None else rows.values
        seen = (~np.isnan(means) * (sizes if units is None else units)).sum(axis=1)
        own = SummedRows.of(means, sizes, cohorts, rows.strata, dataset.manifest.clustered)
        arms.append(_Arm(own, rows.hashes, seen.astype(int)))
    return arms


def _over_own_units(means: Array, sizes: Array, units: Array, strata: Array) -> Array:
    """Where a sum is over some of a row's units: values that average Σ sums ÷ Σ units, and scatter as that does."""
    share = np.where(np.isnan(means), np.nan, units / sizes)
    mean_share = weighted_means(share, sizes, strata)
    mean = divide(weighted_means(means, sizes, strata), mean_share)
    return np.where((units == sizes).all(axis=1, keepdims=True), means, mean + divide(means - mean * share, mean_share))


def _groups(dataset: Description, table: Table, arms: list[_Arm], census: Census) -> dict[int, Group]:
    wanted, divisions = _bucket_counts(table, census), dataset.combinations(table.population.divided_by)
    units = census.by_stratum(divisions).units

    def buckets(index: int, arm: _Arm) -> Buckets:
        rows, keys = arm.rows, _deal(arm, wanted[index])
        if table.anchor:
            weights = rows.sizes * divide(units.sum(axis=0), units[index], otherwise=0)[rows.strata // divisions]
            imputer = Imputer.learn(rows.spread, weights, timeline_of(dataset, table))
            found = rows.filled_buckets(keys, imputer, anchor_positions(table))
        elif np.isnan(rows.means).any():
            raise InvalidError("missing_period", "An arm has no units in some period of a stratum. Use fewer periods.")
        else:
            found = rows.buckets(keys)
        if (arm.seen == found.seen).all():
            return found
        return replace(found, gaps=Gaps(found.reached.count, found.reached.sums, arm.seen))

    return {index: Group(buckets(index, arm)) for index, arm in enumerate(arms) if len(arm.hashes)}


def _bucket_counts(table: Table, census: Census) -> Array:
    """By arm and stratum. For buckets of like size, the smaller arm's rows are merged to the size of the larger's."""
    sizes = census.clusters.sum(axis=1, keepdims=True)
    size = sizes / table.buckets_per_arm
    if table.like_size and census.rows is not None:
        size = np.maximum(size.mean(), divide(census.clusters, census.rows, otherwise=0).max(axis=0))
    return np.asarray(np.round(divide(census.clusters, size, otherwise=0)).clip(2).astype(int))


def _deal(arm: _Arm, buckets: Array) -> Array:
    """Each row's key. Rows go round the stratum's buckets in the order of their hashes, so these come out even."""
    keys = arm.rows.strata.astype(np.uint64) << STRATUM_SHIFT
    for stratum in np.unique(arm.rows.strata):
        own = arm.rows.strata == stratum
        keys[own] |= (np.unique(arm.hashes[own], return_inverse=True)[1] % buckets[stratum]).astype(np.uint64)
    return keys


def _histogram(dataset: Description, sizes: Sizes, rows: SummedRows) -> Histogram:
    strata = dataset.combinations(sizes.population.covariates)
    return Histogram.of_sums(np.split(rows.means, sizes.sides), rows.sizes, rows.strata, strata)


def _profile(dataset: Description, profile: Profile, arm: _Arm) -> ColumnSummary:
    rows, strata = arm.rows, dataset.combinations(profile.population.covariates)
    bucket, weights = bucket_within(arm.hashes, rows.strata, strata), np.where(np.isnan(rows.means), np.nan, rows.sizes)
    counts, sums = (ColumnSummary.of(each, bucket).sums for each in (weights, rows.steadied(rows.means) * weights))
    mean = divide(sums.sum(axis=1), counts.sum(axis=1), otherwise=0)
    squares = np.nansum(weights * (rows.spread - mean[:, None]) ** 2, axis=1)
    return replace(ColumnSummary.of(rows.means, None), counts=counts, sums=sums, squares=squares)
