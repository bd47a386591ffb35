"""A platform's readouts: a row per experiment, metric, arm and period, each over everything since the start."""

from dataclasses import replace

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, spec_field
from app.ingest.cells.period_dates import calendar_months, read_dates
from app.ingest.cells.periods import are_dates, number_periods
from app.ingest.cells.times import DAY
from app.ingest.columns.parse import ParseReport
from app.ingest.columns.roles import Columns, Roles
from app.ingest.formats.batches import CellLocation
from app.ingest.formats.names import fitting
from app.limits import MAX_PERIODS, require
from app.stats.arrays import Array
from app.storage.arrow import Column, encode
from app.storage.periods import DAYS_IN

_FIGURES = {
    "units": "how many units the arm had by then",
    "mean": "the metric's mean over those units",
    "variance": "its variance between units, which is the standard deviation squared",
}


def snapshot_roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
    [header] = headers
    keys = {key: header.recognise(spec, key) for key in ("arm", "period")}
    keys["metric"] = spec.metric_name or header.fixed("metric", "snapshots", "the name of each row's metric")
    if fitting("experiment", header.names.values()):
        keys["experiment"] = header.fixed("experiment", "snapshots", "one column that names each row's experiment")
    figures = {
        name: (name == "mean" and spec.metric_value) or header.fixed(name, "snapshots", meaning)
        for name, meaning in _FIGURES.items()
    }
    roles = header.roles(keys, list(figures.values()), [], metrics_field="metric_value")
    return [replace(roles, values={header.position(own): name for name, own in figures.items()})]


def reading_periods(
    labels: Column, experiments: list[str], report: ParseReport, spec: DatasetSpec, notices: list[Notice]
) -> tuple[Array, float | None]:
    """Return each reading's period (under 1 if left out), and a period's days. What was assumed joins `notices`."""
    codes, distinct = encode(labels)
    cells = report.first_cells("period")
    seen = [cells[label] for label in distinct.to_pylist()]
    stated = [CellLocation(0, "spec", "first_period", spec.first_period)] if spec.first_period else []
    if are_dates(seen + stated):
        experiment = np.unique(experiments, return_inverse=True)[1]
        if stated and experiment.any():
            raise InvalidError(
                "invalid_spec", f"One {spec_field('first_period')} cannot fit several experiments. Number the periods."
            )
        periods, between, days = _dated(read_dates(seen + stated, spec), codes, experiment, spec, notices)
    else:
        numbering = number_periods(cells, spec)
        numbers, days = numbering.numbers, numbering.calendar.period_days
        periods, between = np.array([numbers[each.text] for each in seen])[codes], np.zeros(len(codes), bool)
    if early := int((periods < 1).sum()):
        from_zero = periods.min() == 0 and not stated
        advice = f" If the periods count from 0, set {spec_field('first_period')} to 0." if from_zero else ""
        message = f"Left out: {counted(early, 'reading')} from before period 1.{advice}"
        notices.append(Notice("suspected_period_zero" if from_zero else "early_readings", message))
    return np.where(between, 0, periods), days


def _dated(
    times: Array, codes: Array, experiment: Array, spec: DatasetSpec, notices: list[Notice]
) -> tuple[Array, Array, float | None]:
    """Return each row's period, whether it falls short of that period's end, and a period's days if known.

    Dates count from each experiment's own start, and any may be skipped. `times` ends with any "first_period".
    """
    gaps = np.diff(np.unique(times))
    monthly = not spec.period_days and len(gaps) and gaps.min() > 27 * DAY
    if monthly and (months := calendar_months(times)) is not None:
        ticks, tick, length = months, "month", 0
    elif spec.period_days and spec.period_days % 1:
        ticks, tick, length = np.rint((times - times.min()) / (spec.period_days * DAY)).astype(int), "period", 1
    else:
        ticks, tick, length = times // DAY, "day", int(spec.period_days or 0)
    earliest = np.full(experiment.max() + 1, ticks.max())
    np.minimum.at(earliest, experiment, ticks[codes])
    spacing = int(np.gcd.reduce(ticks[codes] - earliest[experiment]))
    length = length or spacing or 1
    elapsed = ticks[codes] - (ticks[-1] if spec.first_period else earliest[experiment])
    require(
        int(elapsed.max()) // length + 1,
        MAX_PERIODS,
        "periods",
        f"Check the dates, or set {spec_field('period_length')}.",
    )
    if not spec.first_period:
        message = (
            f"An experiment's earliest date was taken as period 1, and a period as {counted(length, tick)}. If it "
            f"began earlier, set {spec_field('first_period')} to that date, or number the periods."
        )
        notices.append(Notice("assumed_first_period", message))
    # Readings are running figures, so the one on a period's last day stands for the period.
    between = (elapsed >= 0) & ((elapsed + 1) % length > 0) & bool(spacing % length)
    if between.any():
        message = f"Not used: {counted(int(between.sum()), 'reading')} from before the last day of a period."
        notices.append(Notice("readings_within_periods", message))
    return elapsed // length + 1, between, length * DAYS_IN[tick] if spacing and tick in DAYS_IN else None
