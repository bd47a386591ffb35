"""Finds what spoils a platform's readings: a ramp, and readings that were logged again unchanged."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from app.stats.arrays import divide
from app.stats.checks.change_points import Arrivals, change_points
from app.stats.data.readings import Readings

MOST_COHORTS = 6
ENTERED_APART = 0.02  # the largest gap between the shares of the two arms that had entered
LONG_RUN, LARGE_PART = 3, 0.25  # readings, which is more than a weekend; of all the readings
MISSED_EVENTS = 20  # With fewer to expect, a rare metric may well stand still.


@dataclass(frozen=True)
class Ramp:
    periods: list[int]  # the first of each stretch
    shares: list[float]  # the treated arm's, of the two arms' new units


@dataclass(frozen=True)
class Freeze:
    sides: tuple[int, ...]  # 0 is the control, and 1 the treated arm
    fresh: int  # the period whose reading is repeated
    last: int


def find_ramp(readings: Readings, arm: int) -> Ramp | None:
    units = readings.units[[0, arm]]
    rows = np.flatnonzero(np.isfinite(units).all(axis=0))
    if len(rows) < 2 or np.ptp(units[:, rows] / units[:, rows[-1:]], axis=0).max() < ENTERED_APART:
        return None
    entered = np.diff(units[:, rows], prepend=0)
    rows, entered = rows[entered.any(axis=0)], entered[:, entered.any(axis=0)]
    time, sides = np.divmod(np.arange(entered.size), 2)
    starts, _ = change_points(Arrivals(time, 0 * time, sides, entered.T.ravel()), MOST_COHORTS)
    control, treated = np.add.reduceat(entered, starts, axis=1)
    return Ramp((rows[starts] + 1).tolist(), (treated / (control + treated)).tolist()) if len(starts) > 1 else None


def find_freeze(readings: Readings, arm: int) -> Freeze | None:
    """The earliest. A short one counts only at the end, where a forecast leans on it most."""
    runs = [set(_repeats(readings, each)) for each in (0, arm)]
    periods = np.flatnonzero(np.isfinite(readings.mean[[0, arm]]).all(axis=0)) + 1
    for fresh, last, repeats, _ in sorted(run for run in runs[0] | runs[1] if run[3]):
        sides = tuple(side for side in (0, 1) if any(run[0] <= fresh and last <= run[1] for run in runs[side]))
        at_the_end = last >= periods.max(initial=0) and (len(sides) == 1 or repeats >= LARGE_PART * len(periods))
        if repeats >= LONG_RUN or at_the_end:
            return Freeze(sides, fresh, last)
    return None


def _repeats(readings: Readings, arm: int) -> Iterator[tuple[int, int, int, bool]]:
    """Each run of like readings: its first and last period, its repeats, and whether it stopped short."""
    rows = np.flatnonzero(np.isfinite(readings.mean[arm]))
    figures = np.nan_to_num([each[arm] for each in (readings.units, readings.mean, readings.variance)]).T
    earlier, (earlier_units, earlier_mean) = -1, (0.0, 0.0)
    for (units, mean, variance), own in groupby(rows.tolist(), key=lambda row: tuple(figures[row])):
        first, *repeats = own
        if repeats:
            # E[x²] ÷ E[x] is the size of one event for a yes or no, and no less for a count or an amount.
            events = abs(units * mean - earlier_units * earlier_mean) * divide(abs(mean), variance + mean**2, 0)
            pace = max(events, units - earlier_units if earlier_units else 0) / (first - earlier)
            yield first + 1, repeats[-1] + 1, len(repeats), bool(pace * min(len(repeats), LONG_RUN) > MISSED_EVENTS)
        earlier, earlier_units, earlier_mean = [first, *repeats][-1], units, mean
