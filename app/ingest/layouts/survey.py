"""Gathers what must be known of all partitions before any is pivoted."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from app.ingest.assignment.entries import Entries, merge_entries
from app.ingest.assignment.ramps import Ramp, find_ramp
from app.ingest.columns.ids import IdMatch, IdSample, match_ids
from app.ingest.layouts.strays import Activity, merge_activity
from app.stats.arrays import Array

NEVER = 2**63  # later than any real time or period


@dataclass(frozen=True)
class PartitionSurvey:
    clusters: dict[str, Array] = field(default_factory=dict)  # hashes by arm
    first_exposure: int = NEVER
    first_period: int = NEVER  # of an exposed unit's row
    entries: Entries | None = None
    activity: Activity | None = None
    ids: IdSample | None = None


@dataclass(frozen=True)
class Survey:
    mixed_clusters: Array  # hashes of those found in more than one arm
    first_exposure: int
    first_period: int
    ramp: Ramp | None
    activity: Activity | None
    ids: IdMatch | None


def merge_surveys(parts: list[PartitionSurvey], arms: dict[str, str]) -> Survey:
    """`arms` has labels by key, the control first."""
    by_arm = defaultdict(list)
    for part in parts:
        for arm, hashes in part.clusters.items():
            by_arm[arm].append(hashes)
    distinct = [np.unique(np.concatenate(hashes)) for hashes in by_arm.values()]
    clusters, arm_counts = np.unique(np.concatenate([np.zeros(0, np.uint64), *distinct]), return_counts=True)
    mixed, entries = clusters[arm_counts > 1], [part.entries for part in parts if part.entries]
    activity, ids = [part.activity for part in parts if part.activity], [part.ids for part in parts if part.ids]
    return Survey(
        mixed,
        min(part.first_exposure for part in parts),
        min(part.first_period for part in parts),
        find_ramp(merge_entries(entries, mixed), arms) if entries else None,
        merge_activity(activity) if activity else None,
        match_ids(ids) if ids else None,
    )
