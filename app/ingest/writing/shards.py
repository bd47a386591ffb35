"""Turns one partition's observations into shards, and tallies what they hold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.ingest.layouts.partition import Coverage, Observations, Partition, Tally
from app.ingest.quality.absences import count_absences
from app.ingest.quality.counters import DataQualityCounters
from app.ingest.quality.totals import amounts
from app.limits import MAX_LEVELS
from app.stats.arrays import Array, fraction
from app.steps import Store
from app.storage.arrow import narrow, to_numpy
from app.storage.manifest import Shard
from app.storage.shards import dump_column, series_name

SHARD_CELLS = 12_000_000

FEW_UNITS = 10  # an arm with fewer may be a stray


def write_shards(store: Store, folder: str, partition: Partition, tally: Tally, spec: DatasetSpec) -> None:
    """An arm with few units here gets shards of its own, so that it can be left out if it has few anywhere."""
    starts = {
        key: int(group.period[~np.isnan(values)].min(initial=partition.periods.stop))
        for group in partition.observations
        for key, values in group.values.items()
        if key in partition.totals
    }
    arms = partition.roster.arms
    codes = to_numpy(arms.indices)
    sizes = np.bincount(codes, minlength=len(arms.dictionary))
    for code in np.flatnonzero((sizes > 0) & (sizes < FEW_UNITS)):
        own = tally.apart.setdefault(arms.dictionary[code].as_py(), Tally())
        _write(store, f"{folder}-{code}", _select(partition, codes == code), own, spec, starts)
    if (large := sizes >= FEW_UNITS).any():
        _write(store, folder, partition if large.all() else _select(partition, large[codes]), tally, spec, starts)


def _select(partition: Partition, kept: Array) -> Partition:
    """Keep only some of the units. The roster's rows are not needed any more, and stay as they are."""
    roster, coverage, position = partition.roster, partition.coverage, kept.cumsum() - 1
    present, codes = np.unique(to_numpy(roster.arms.indices)[kept], return_inverse=True)
    roster = replace(
        roster,
        ids=roster.ids.filter(kept),
        hashes=roster.hashes[kept],
        arms=pa.DictionaryArray.from_arrays(codes.astype(np.int16), roster.arms.dictionary.take(present)),
        clusters=None if roster.clusters is None else roster.clusters[kept],
    )
    observations = []
    for group in partition.observations:
        rows = kept[group.unit]
        values = {key: each[rows] for key, each in group.values.items()}
        observations.append(Observations(position[group.unit[rows]], group.period[rows], values))
    return replace(
        partition,
        roster=roster,
        observations=observations,
        covariates={key: values.filter(kept) for key, values in partition.covariates.items()},
        coverage=coverage and Coverage(coverage.first[kept], coverage.last[kept]),
    )


def _write(
    store: Store, folder: str, partition: Partition, tally: Tally, spec: DatasetSpec, starts: dict[str, int]
) -> None:
    roster, periods = partition.roster, partition.periods
    tally_units(partition, tally)
    width = len(periods) * sum(len(group.values) for group in partition.observations)
    pieces = max(1, -(-len(roster.ids) * width // SHARD_CELLS))
    bounds = np.linspace(0, len(roster.ids), pieces + 1).astype(int)
    for index, units in enumerate(map(slice, bounds[:-1], bounds[1:])):
        if units.start == units.stop:
            continue
        columns = {"unit": roster.ids[units], "hash": pa.array(roster.hashes[units]), "arm": roster.arms[units]}
        if roster.clusters is not None:
            columns["cluster"] = pa.array(roster.clusters[units])
        columns |= {key: values[units] for key, values in partition.covariates.items()}
        if coverage := partition.coverage:
            first, last = coverage.first[units], coverage.last[units]
            tally.add("unreached", "", np.array([np.count_nonzero((p < first) | (p > last)) for p in periods]))
        counters = DataQualityCounters(roster, units, periods, width)
        for group in partition.observations:
            for key, panel, known in _panels(partition, group, units, tally, spec, starts):
                missing = np.isnan(panel)
                tally.add("recorded", key, _count(known & ~missing))
                tally.add("missing", key, _count(missing))
                tally.add("total", key, panel.sum(axis=1, where=~missing))
                for what, sums in counters.count(panel, known, group.values.get(key)):
                    tally.add(what, key, sums)
                columns |= {series_name(key, p): pa.array(narrow(row)) for p, row in zip(periods, panel, strict=True)}
        shard = Shard(
            folder=f"{folder}.{index}", units=units.stop - units.start, lowest=fraction(roster.hashes[units])[0]
        )
        store.put({(shard.folder, name): dump_column(values) for name, values in columns.items()})
        tally.shards.append(shard)


def _panels(
    partition: Partition, group: Observations, units: slice, tally: Tally, spec: DatasetSpec, starts: dict[str, int]
) -> Iterator[tuple[str, Array, Array]]:
    """Return each metric's key, its values by period and unit, and which of those the file covers."""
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
        tally.add("zero_filled", metric, size - _count(known))
        if not known.all():
            count_absences(group, rows, known, tally)

    for key, values in group.values.items():
        own, blank = values[rows], np.array(False)
        if spec.blank == "zero":
            blank = np.bincount(cell, np.isnan(own), known.size).reshape(shape) > 0
            own = np.nan_to_num(own)
            tally.add("blank", key, _count(blank))
        panel = np.bincount(cell, own, known.size).reshape(shape).astype(float, copy=False)
        if not known.all():
            panel[~known] = partition.absent
        if key in partition.totals:
            tally.add("running totals", key, _count(known & ~np.isnan(panel)))
            unchanged = blank | (~known & (partition.absent == 0))
            start = min(starts[key], max(periods.start, 1)) if spec.blank == "zero" else starts[key]
            panel, changes = amounts(panel, unchanged, start - periods.start, from_zero=start <= 1)
            tally.add("changes", key, changes)
        yield key, panel, known


def _count(cells: Array) -> Array:
    """Count the true cells of each row. Several times as fast as a sum along the axis."""
    return np.array([np.count_nonzero(row) for row in cells])


def tally_units(partition: Partition, tally: Tally) -> None:
    roster = partition.roster
    arm_codes = to_numpy(roster.arms.indices)
    for code, arm in enumerate(roster.arms.dictionary.to_pylist()):
        tally.arms[arm] += int((arm_codes == code).sum())
    for key, values in partition.covariates.items():
        present = values.filter(pc.invert(values.is_null(nan_is_null=True)))
        tally.levels[key] |= {str(level) for level in pc.unique(present)[: MAX_LEVELS + 1].to_pylist()}
        total = to_numpy(present).sum() if pa.types.is_floating(values.type) else 0
        tally.add("covariate", key, np.array([len(present), total]))
