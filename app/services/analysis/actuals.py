"""The effects that the data show, period by period, with no model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.ingest.source import fold
from app.services.analysis.selection import Rows, Selection
from app.services.analysis.variables import series
from app.services.work import Work
from app.stats.arrays import Array, divide, fraction

BUCKETS = 4096


@dataclass(frozen=True)
class Actuals:
    """By arm (the control's row is zero) and by period from 1. NaN where the data have none."""

    effect: Array
    std_error: Array


def actual_effects(
    work: Work, selection: Selection, outcome: tuple[str, ...], horizon: int, caps: dict[str, float]
) -> Actuals:
    """Among the selection's units, those with a value in each period."""
    manifest = selection.panel.manifest
    periods = [p for p in range(1, horizon + 1) if all(manifest.has(name, p) for name in outcome)]
    effect, std_error = np.full((2, len(manifest.arms), horizon), np.nan)
    if not periods:
        return Actuals(effect, std_error)
    caps = {fold(name): cap for name, cap in caps.items()}
    wanted = [
        replace(series(manifest, name, period), cap=caps.get(fold(name))) for name in outcome for period in periods
    ]
    sums = sum(selection.scan(work, "scoring", partial(_sums, len(periods)), wanted, 0.99))
    numerator, denominator = np.moveaxis(np.asarray(sums), 1, 0)  # each (arms, periods, buckets)
    total, used = denominator.sum(axis=2), np.count_nonzero(denominator, axis=2)
    mean = divide(numerator.sum(axis=2), total)
    squares = ((numerator - mean[..., None] * denominator) ** 2).sum(axis=2)
    variance = divide(squares * used, total**2 * (used - 1))
    effect[:, np.array(periods) - 1] = mean - mean[0]
    std_error[:, np.array(periods) - 1] = np.sqrt(variance + variance[0])
    return Actuals(effect, std_error)


def _sums(periods: int, shards: Iterator[list[Rows]]) -> Array:
    """A mean is the ratio of the sum to the count, so one formula serves both kinds of outcome."""

    def of(rows: Rows) -> list[list[Array]]:
        numerator = rows.values[:periods]
        denominator = rows.values[periods:] if len(rows.values) > periods else np.ones_like(numerator)
        known = ~np.isnan(numerator + denominator)
        bucket = (fraction(rows.hashes) * BUCKETS).astype(np.intp)
        return [
            [np.bincount(bucket, row, BUCKETS) for row in np.where(known, part, 0)] for part in (numerator, denominator)
        ]

    return np.asarray(sum(np.array([of(rows) for rows in arms]) for arms in shards))
