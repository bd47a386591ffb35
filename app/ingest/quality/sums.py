"""Warns when a file's sums suggest that it was misread. A bucket's means move less than a unit's values do."""

import numpy as np

from app.errors import Notice, counted, quote, spec_field
from app.ingest.columns.roster import Roster
from app.ingest.layouts.bucket_coverage import Coverage
from app.ingest.layouts.buckets import BucketsLayout
from app.ingest.quality.doubts import edge_doubts
from app.ingest.quality.edges import BUCKETS, Edges, edge_periods
from app.stats.arrays import Array
from app.storage.arrow import encode
from app.storage.manifest import Doubt, MetricInfo


def sum_doubts(
    layout: BucketsLayout, roster: Roster, coverage: Coverage, sums: dict[str, Array], metrics: dict[str, MetricInfo]
) -> list[Doubt]:
    """`sums` has each metric's, by period and bucket."""
    periods, (arm, keys) = edge_periods(layout.periods), encode(roster.arms)
    rows = [period - layout.periods.start for period in periods]
    hashes = roster.hashes if roster.clusters is None else roster.clusters
    cell = arm.astype(np.intp) * BUCKETS + (hashes % np.uint64(BUCKETS)).astype(np.intp)
    doubts, flows, edges = [], {}, {}
    for name, panel in sums.items():
        parts = coverage.units[rows] * ~np.isnan(panel[rows]), np.nan_to_num(panel[rows])
        totals = np.array([[np.bincount(cell, row, len(keys) * BUCKETS) for row in part] for part in parts])
        edges[name] = [Edges(periods, own) for own in np.split(totals, len(keys), axis=2)]
        steps = np.diff(panel, axis=0)
        # Where units entered late, the query has counted whole periods only.
        if (steps > 0).any() and (steps < 0).any() and not (panel < 0).any() and coverage.units[-1].all():
            flows[name] = metrics[name]
        if blanks := int((np.isnan(panel) & (coverage.units > 0))[np.array(metrics[name].recorded) > 0].sum()):
            message = (
                f"Read as missing: {counted(blanks, 'blank sum')} of {quote(name)}. A sum over no activity is NULL in "
                f"SQL; if that is the cause, set {spec_field('blank', 'zero')}."
            )
            doubts.append(Doubt(notice=Notice("suspected_blank_sums", message), metrics=[name]))
    return doubts + edge_doubts(layout, flows, edges)


def split_dispersion(labels: Array, arm: Array, sizes: Array, is_stated: bool) -> float | None:
    """Return how many times more the arms' sizes vary than if each unit had been randomised alone, where they do.

    The arms' buckets of one label split its units, and those splits show the scatter. None if no label is shared.
    """
    label = np.unique(labels, return_inverse=True)[1]
    counts = np.zeros((label.max() + 1, arm.max() + 1))
    np.add.at(counts, (label, arm), sizes)
    counts = counts[:, counts.any(axis=0)]
    shared = np.count_nonzero(counts, axis=1) > 1
    if not shared.any() or len(counts) < 2:
        return None
    shares, freedom = counts.sum(axis=0) / counts.sum(), counts.shape[1] - 1
    squares = ((counts - np.outer(counts.sum(axis=1), shares)) ** 2 / shares).sum()
    dispersion = float(squares / (counts.sum() * freedom) * len(counts) / (len(counts) - 1))
    if is_stated:
        return max(dispersion, 1)
    return dispersion if dispersion > 1.2 + 8 / np.sqrt(len(counts)) else None
