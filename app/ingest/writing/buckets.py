"""Stores a warehouse's sums as one shard, with a row per bucket."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, Notice, counted, quote, spec_field
from app.ingest.assignment.arms import order_arms, require_allocation
from app.ingest.assignment.strata import checked_strata, level_hashes
from app.ingest.columns.roster import Roster, build_roster, column
from app.ingest.layouts.base import covariate_key, ignored
from app.ingest.layouts.bucket_coverage import Coverage, coverage_of
from app.ingest.layouts.buckets import BucketsLayout, hash_rows
from app.ingest.layouts.partition import Partition, Tally
from app.ingest.quality.number_notes import number_doubts
from app.ingest.quality.sums import split_dispersion, sum_doubts
from app.ingest.quality.thousands import count_digits
from app.ingest.writing.manifest import absent_periods, arm_labels, covariate_info
from app.ingest.writing.shards import tally_units
from app.stats.arrays import Array, divide
from app.steps import Store
from app.storage.arrow import Column, Table, encode, mix, narrow, to_numpy
from app.storage.manifest import ArmInfo, CovariateInfo, Manifest, MetricInfo, Shard, Summed
from app.storage.shards import COHORT, UNITS, dump_column, series_name
from app.text import is_among

FOLDER = "shard/buckets"


def store_buckets(store: Store, layout: BucketsLayout) -> Manifest:
    spec, periods, tally = layout.spec, layout.periods, Tally()
    roster = _roster(store, layout, tally.counts)
    cell = _periods(layout, roster.rows) - periods.start, roster.unit_of_row

    def panel(position: int) -> Array:
        values = np.zeros((len(periods), len(roster.ids)))
        own = to_numpy(column(roster.rows, str(position)))
        values[cell] = np.nan_to_num(own) if spec.blank == "zero" else own
        return values

    coverage = coverage_of(panel(layout.size), periods, spec)
    # Where `units` varies, it tells the periods that a bucket lacks.
    lacking = (coverage.units == 0) & (~coverage.units.any(axis=1, keepdims=True) | (not coverage.varies))
    sums = {own: np.where(lacking, np.nan, panel(own)) for own in (*layout.sums, *layout.any_of.values())}
    for own, count in layout.any_of.items():  # a job takes the two to be blank together
        sums[count] = np.where(sums[own] == 0, np.nan_to_num(sums[count]), sums[count] + 0 * sums[own])
    metrics = {name: _metric(f"m{own}", sums[own], coverage) for own, name in layout.sums.items()}
    fixed, covariates = _covariates(layout, roster, coverage.sizes, tally)
    strata = checked_strata(spec.strata, covariates)
    columns = {UNITS: pa.array(narrow(coverage.sizes)), "hash": pa.array(roster.hashes), "arm": roster.arms, **fixed}
    columns[COHORT] = pa.array(_cohorts(list(fixed.values()), coverage))
    panels = {f"m{own}": values for own, values in sums.items()} | ({UNITS: coverage.units} if coverage.varies else {})
    for key, values in panels.items():
        columns |= {series_name(key, p): pa.array(narrow(row)) for p, row in zip(periods, values, strict=True)}
        tally.add("digits", key, count_digits(values.ravel()[:100_000]))
    dispersion, clusters = _randomised(layout, roster, coverage.sizes, [covariates[name].key for name in strata])
    if clusters is not None:
        columns["cluster"] = pa.array(clusters)
    store.put({(FOLDER, name): dump_column(values) for name, values in columns.items()})

    arms, buckets = _arms(layout, roster, coverage.sizes)
    tally.arms = Counter(buckets)
    named = {name: sums[own] for own, name in layout.sums.items()}
    doubts = number_doubts(layout, tally, {info.key: name for name, info in metrics.items()})
    gaps = [period for period, own in zip(periods, coverage.units, strict=True) if not own.any()]
    any_keys = {layout.sums[own]: f"m{other}" for own, other in layout.any_of.items()}
    return Manifest(
        shards=[Shard(folder=FOLDER, units=len(roster.ids), lowest=0)],
        arms=arms,
        clustered=layout.clustered,
        first=periods[0],
        last=periods[-1],
        period_days=layout.period_days,
        metrics=metrics,
        covariates=covariates,
        zero_filled=[0] * len(periods),  # `coverage` has told of them
        warnings=[*layout.notices, *layout.remarks(tally), *coverage.notices, *absent_periods(gaps)],
        strata=strata,
        doubts=doubts + sum_doubts(layout, replace(roster, clusters=clusters), coverage, named, metrics),
        unreached=(lacking @ coverage.sizes).tolist(),
        summed=Summed(any_keys=any_keys, units_vary=coverage.varies, split_dispersion=dispersion),
    )


def _periods(layout: BucketsLayout, rows: Table) -> Array:
    codes, labels = encode(column(rows, "period"))
    return np.array([layout.numbering.numbers[label] for label in labels.to_pylist()], int)[codes]


def _roster(store: Store, layout: BucketsLayout, counts: Counter[str]) -> Roster:
    rows = layout.options.rows_of(store, 0)
    assert rows is not None
    rows = layout.identify(rows, _periods(layout, rows))
    units = to_numpy(column(rows, str(layout.size)))

    def refuse(wrong: Array, cause: str) -> None:
        if wrong.any():
            place, line = layout.options.source.heading.place, to_numpy(column(rows, "line"))[wrong].min()
            raise InvalidError("invalid_units", f"On {place} {line:,}, {cause} Count the bucket's exposed units.")

    refuse(~((units >= 0) & (units == np.floor(units))), '"units" is blank, negative or not whole.')
    for position, name in layout.sums.items():
        has_sum = np.abs(to_numpy(column(rows, str(position)))) > 0
        refuse(has_sum & (units == 0), f'{quote(name)} has a sum, but "units" is zero.')
    for metric, position in layout.any_of.items():
        total, own = (to_numpy(column(rows, str(each))) for each in (metric, position))
        wrong = (own < 0) | (own > units) | (np.isnan(own) & (np.abs(total) > 0))
        refuse(wrong, f'{quote(layout.options.roles.values[position])} is not a count between zero and "units".')
    if empty := int((units == 0).sum()):
        layout.notices.append(Notice("empty_buckets", f"Read as absent: {counted(empty, 'row')} with no units."))
    return build_roster(rows.filter(units > 0), counts, np.zeros(0, np.uint64))


def _metric(key: str, sums: Array, coverage: Coverage) -> MetricInfo:
    known = ~np.isnan(sums)
    recorded = (coverage.units * known).sum(axis=1)
    mean = divide(sums.sum(axis=1, where=known), recorded, otherwise=0)
    return MetricInfo(key=key, recorded=recorded.tolist(), missing=(~known @ coverage.sizes).tolist(), mean=list(mean))


def _covariates(
    layout: BucketsLayout, roster: Roster, sizes: Array, tally: Tally
) -> tuple[dict[str, Column], dict[str, CovariateInfo]]:
    """Return columns by key, and descriptions by name. A covariate holds for every unit of its bucket."""
    fixed = layout.constants(roster, [*layout.named, *layout.texts], tally)
    tally_units(Partition(roster, layout.periods, [], fixed), tally)
    found, unused = {}, []
    for position in sorted([*layout.named, *layout.texts]):
        key, name = covariate_key(position), layout.options.roles.values[position]
        info = covariate_info(key, position not in layout.options.categories, tally, 0) if key in fixed else None
        if info is None or not (info.numeric or info.levels is not None):
            unused.append(name)
            continue
        blank = to_numpy(fixed[key].is_null(nan_is_null=True))
        total = np.nansum(to_numpy(fixed[key]) * sizes) if info.numeric else 0
        info.missing, info.mean = int(sizes[blank].sum()), float(total / max(sizes[~blank].sum(), 1))
        found[name] = info
    if lost := [name for name in unused if is_among(name, layout.spec.strata)]:
        raise InvalidError("too_many_strata", f"The stratum {quote(lost[0])} has too many values. Group them first.")
    layout.notices += ignored(unused, "as text that varies within a bucket, or has too many values")
    return {info.key: fixed[info.key] for info in found.values()}, found


def _cohorts(covariates: list[Column], coverage: Coverage) -> Array:
    hashes, has = np.zeros(len(coverage.sizes), np.uint64), coverage.units > 0
    ends = [] if coverage.varies else [has.argmax(axis=0), has[::-1].argmax(axis=0)]
    for own in (*map(level_hashes, covariates), *ends):
        hashes = mix(hashes + own.astype(np.uint64) + np.uint64(1))
    return narrow(np.unique(hashes, return_inverse=True)[1])


def _randomised(
    layout: BucketsLayout, roster: Roster, sizes: Array, strata: list[str]
) -> tuple[float | None, Array | None]:
    """Return the arm sizes' dispersion, and each bucket's cluster. A label in several arms is a group of clusters."""
    row = np.empty(len(roster.ids), np.intp)
    row[roster.unit_of_row] = np.arange(len(roster.rows))
    rows, label = roster.rows.take(row), "cluster" if layout.clustered else "bucket"
    within = [label, *(key.removeprefix("c") for key in strata)]
    dispersion = split_dispersion(hash_rows(rows, within), encode(roster.arms)[0], sizes, layout.clustered)
    if dispersion and layout.clustered:
        message = (
            f"The same {spec_field('cluster')} is in several arms, so each was read as a group of whole clusters in "
            "its arm."
        )
        layout.notices.append(Notice("grouped_clusters", message))
    elif dispersion:
        message = (
            f"The arms' sizes vary {dispersion:.3g} times more between buckets than if each unit had been randomised "
            "alone, and the sample-ratio test allows for that. If buckets hold whole clusters, set "
            f"{spec_field('cluster', 'bucket')}."
        )
        layout.notices.append(Notice("uneven_buckets", message))
    return dispersion, hash_rows(rows, [*(within if dispersion else [label]), "arm"]) if layout.clustered else None


def _arms(layout: BucketsLayout, roster: Roster, sizes: Array) -> tuple[list[ArmInfo], dict[str, int]]:
    """Return the arms, and how many buckets each has."""
    labels, (codes, keys) = arm_labels(layout.units_file), encode(roster.arms)
    units = dict(zip(keys.to_pylist(), np.bincount(codes, sizes, len(keys)).astype(int).tolist(), strict=True))
    arms = [ArmInfo(label=labels[key], key=key, units=units.get(key, 0)) for key in order_arms(labels, layout.spec)]
    if empty := [arm.label for arm in arms if not arm.units]:
        raise InvalidError(
            "empty_arm", f"The arm {quote(empty[0])} has no units. Leave it out with {spec_field('where')}."
        )
    require_allocation(arms, layout.spec)
    return arms, dict(zip(keys.to_pylist(), np.bincount(codes, minlength=len(keys)).tolist(), strict=True))
