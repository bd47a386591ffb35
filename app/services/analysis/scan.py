"""Counts the usable units, and sums them into buckets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.errors import InvalidError
from app.services.analysis.selection import Rows, Selection
from app.services.work import Work
from app.stats.arrays import Array, divide
from app.stats.buckets import Buckets, bucket_keys

BUCKETS_PER_ARM = 1024
# Numbers that all the buckets' cross-products may take. A wide window gets fewer buckets.
BUCKET_CELLS = 20_000_000
FEWEST_BUCKETS = 20


@dataclass(frozen=True)
class Census:
    units: Array  # (arms, strata)
    clusters: Array  # what was randomised; equal to `units` where nothing is clustered


def take_census(work: Work, selection: Selection, until: float) -> Census:
    manifest = selection.panel.manifest
    needs_values = any(variable.has_missing and not variable.optional for variable in selection.variables)
    if not (needs_values or selection.segment or selection.strata or manifest.clustered):
        everyone = np.array([[arm.units] for arm in manifest.arms])
        return Census(everyone, everyone)

    count = partial(_count, selection.stratum_count, manifest.clustered)
    parts = list(selection.scan(work, "counting", count, (), until))
    units = np.sum([part[0] for part in parts], axis=0)
    if not manifest.clustered:
        return Census(units, units)
    clusters = []
    for arm in range(len(manifest.arms)):
        hashes, strata = np.unique(np.concatenate([found for part in parts for found in part[1][arm]], axis=1), axis=1)
        if (hashes[1:] == hashes[:-1]).any():
            raise InvalidError("strata_split_clusters", "Strata must not divide a cluster. Choose other covariates.")
        clusters.append(np.bincount(strata.astype(int), minlength=selection.stratum_count))
    return Census(units, np.array(clusters))


def _count(strata: int, clustered: bool, shards: Iterator[list[Rows]]) -> tuple[Array, dict[int, list[Array]]]:
    units, clusters = [], dict[int, list[Array]]()
    for arms in shards:
        units.append([np.bincount(rows.strata, minlength=strata) for rows in arms])
        for arm, rows in enumerate(arms if clustered else ()):
            clusters.setdefault(arm, []).append(np.stack([rows.hashes, rows.strata.astype(np.uint64)]))
    return np.sum(units, axis=0), clusters


def plan_buckets(census: Census, width: int, *, like_size: bool = False) -> Array:
    """Buckets by arm and stratum; zero gives each unit its own.

    Reassignment swaps buckets between arms, so there they must be of like size.
    """
    arms = len(census.clusters)
    affordable = 2 * BUCKET_CELLS // (width * (width + 1) * arms)
    if affordable < FEWEST_BUCKETS:
        raise InvalidError(
            "window_too_wide",
            f"The job would use {width:,} columns (metrics × periods, and covariates) in {arms} arms, which is "
            'too many. Use fewer "surrogates" or covariates, or longer periods.',
        )
    per_arm = min(BUCKETS_PER_ARM, affordable)
    sizes = census.clusters.sum(axis=1, keepdims=True)
    bucket_size = np.full_like(sizes, sizes.sum()) / (per_arm * arms) if like_size else sizes / per_arm
    number = np.maximum(np.round(divide(census.clusters, bucket_size, otherwise=0)), 1)
    return np.where(bucket_size <= 1, 0, number).astype(int)


def sum_buckets(work: Work, selection: Selection, plan: Array, until: float) -> dict[int, Buckets]:
    """Buckets by the arm's position. An arm with no usable unit has none."""
    return _merged(selection.scan(work, "scanning", partial(_sum_run, plan), selection.variables, until))


def _sum_run(plan: Array, shards: Iterator[list[Rows]]) -> dict[int, Buckets]:
    return _merged(
        {arm: Buckets.of(rows.values, bucket_keys(rows.hashes, rows.strata, plan[arm]))}
        for arms in shards
        for arm, rows in enumerate(arms)
        if len(rows.hashes)
    )


def _merged(parts: Iterable[dict[int, Buckets]]) -> dict[int, Buckets]:
    totals: dict[int, Buckets] = {}
    for part in parts:
        for arm, buckets in part.items():
            totals[arm] = totals[arm] + buckets if arm in totals else buckets
    return totals
