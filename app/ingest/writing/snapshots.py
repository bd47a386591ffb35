"""Stores a platform's readouts as one table of readings."""

from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.assignment.arms import order_arms
from app.ingest.columns.remarks import doubtful_arms, file_notices
from app.ingest.columns.roster import column
from app.ingest.layouts.base import ParsedFile, refuse_unknown
from app.ingest.layouts.snapshots import reading_periods
from app.ingest.quality.number_notes import clues_of, notation_notices
from app.ingest.quality.readings import fault_doubts, sound_readings
from app.steps import Store
from app.storage import arrow
from app.storage.arrow import Column, encode, to_numpy
from app.storage.manifest import ArmInfo, Manifest, MetricInfo, Shard
from app.storage.readings import FOLDER, NAME, Reading
from app.text import fold, is_among


def store_snapshots(store: Store, spec: DatasetSpec, file: ParsedFile) -> Manifest:
    notices = [*file.options.source.heading.notices, *file_notices(file.options, file.report)]
    for position, name in file.options.roles.values.items():
        notices += notation_notices(name, clues_of(file, [position]))
    notices += doubtful_arms(file.report, spec)
    given, days = _readings(store, spec, file, notices)
    readings, faults = sound_readings(given)
    is_history = len({each.experiment for each in given}) > 1
    doubts = fault_doubts(faults, is_history)
    if not readings:
        causes = " ".join(each.marked for each in (*notices, *(doubt.notice for doubt in doubts)))
        raise InvalidError("no_readings", f"No reading can be used. {causes}")
    readings = _by_arm(readings, spec, is_history, notices)
    if blanks := sum(np.isnan(each.variance) for each in readings):
        message = f"No variance in {counted(int(blanks), 'reading')}. Their units and means are kept."
        notices.append(Notice("blank_variance", message))
    table = pa.table(dict(zip(Reading._fields, map(list, zip(*readings, strict=True)), strict=True)))
    store.put({(FOLDER, NAME): arrow.dump(table, "zstd")})
    return _manifest(readings).model_copy(update={"warnings": notices, "doubts": doubts, "period_days": days})


def _readings(
    store: Store, spec: DatasetSpec, file: ParsedFile, notices: list[Notice]
) -> tuple[list[Reading], float | None]:
    rows = file.options.rows_of(store, 0)
    assert rows is not None
    experiments = _spelled(column(rows, "experiment")) if "experiment" in rows.column_names else [""] * len(rows)
    metrics = _spelled(column(rows, "metric"))
    refuse_unknown(spec.metrics, set(metrics))
    wanted = {name for name in set(metrics) if spec.metrics is None or is_among(name, spec.metrics)}
    periods, days = reading_periods(column(rows, "period"), experiments, file.report, spec, notices)
    figures = [to_numpy(column(rows, str(position))).astype(float).tolist() for position in file.options.roles.values]
    readings = map(Reading, experiments, _spelled(column(rows, "arm")), metrics, periods.tolist(), *figures)
    kept = [each for each in readings if each.metric in wanted and each.period > 0]
    if blank := sum(not each.arm for each in kept):
        notices.append(Notice("no_arm", f"Left out: {counted(blank, 'reading')} with no arm."))
    return [each for each in kept if each.arm], days


def _spelled(labels: Column) -> list[str]:
    """Return each row's label in its commonest spelling; empty for a blank."""
    codes, distinct = encode(labels)
    texts, counts = distinct.to_pylist(), np.bincount(codes + 1, minlength=len(distinct) + 1)[1:]
    chosen = {fold(text): text for _, text in sorted(zip(counts, texts, strict=True))}
    spellings = [*(chosen[fold(text)] for text in texts), ""]
    return [spellings[code] for code in codes.tolist()]


def _by_arm(readings: list[Reading], spec: DatasetSpec, is_history: bool, notices: list[Notice]) -> list[Reading]:
    """Put the readings in their stored order. In a history, an experiment that cannot be compared spoils no other."""
    labels = defaultdict[str, dict[str, str]](dict)
    for experiment, arm in sorted({(each.experiment, each.arm) for each in readings}):
        labels[experiment][fold(arm)] = arm
    places, refusals = dict[tuple[str, str], int](), {}
    for experiment, own in labels.items():
        try:
            order = order_arms(own, spec.model_copy(update={"history": False}))
            places |= {(experiment, own[key]): place for place, key in enumerate(order)}
        except InvalidError as error:
            refusals[experiment] = error
    if refusals:
        name, refusal = next(iter(refusals.items()))
        if not is_history or not places:
            raise refusal
        message = f"Left out: the experiments {quote_all(refusals)}. In {quote(name)}: {refusal.marked}"
        notices.append(Notice("experiments_left_out", message))
    kept = [each for each in readings if each.experiment not in refusals]
    return sorted(kept, key=lambda each: (each.experiment, places[each.experiment, each.arm], each.metric, each.period))


def _manifest(readings: list[Reading]) -> Manifest:
    """In a history, the arms of one name are added up."""
    first, last = min(each.period for each in readings), max(each.period for each in readings)
    latest: dict[tuple[str, str], tuple[int, float]] = {}
    recorded = {name: [0] * (last - first + 1) for name in sorted({each.metric for each in readings})}
    for each in readings:
        key = each.experiment, each.arm
        latest[key] = max(latest.get(key, (0, 0)), (each.period, each.units))
        recorded[each.metric][each.period - first] += 1
    units = Counter[str]()
    for (_, arm), (_, count) in latest.items():
        units[arm] += int(count)
    zeros = [0] * (last - first + 1)
    return Manifest(
        shards=[Shard(folder=FOLDER, units=units.total(), lowest=0)],
        arms=[ArmInfo(label=arm, key=fold(arm), units=count) for arm, count in units.items()],
        clustered=False,
        first=first,
        last=last,
        metrics={name: MetricInfo(key=name, recorded=own, missing=zeros, mean=[]) for name, own in recorded.items()},
        covariates={},
        zero_filled=zeros,
        warnings=[],
        experiments=sorted({experiment for experiment, _ in latest if experiment}),
    )
