"""Running totals: turned into each period's own amount where the spec names them, and suspected where it does not."""

from typing import NamedTuple

import numpy as np

from app.errors import Notice, counted, quote, quote_all, spec_field
from app.stats.arrays import Array
from app.storage.manifest import Doubt, MetricInfo

FEWEST_RISES = 20
# The share of a total's changes that may be falls: refunds, if it grows as a sum does; else stray corrections.
REFUNDS, CORRECTIONS = 0.1, 0.005


class Moves(NamedTuple):
    """How units' values, in size, moved from one period to the next."""

    pairs: float
    growth: float  # the sum of the changes
    starts: float  # rises from zero
    rises: float  # from any other value
    falls: float
    uneven: float  # rises that no clock would make: of an unusual size, or after a pause
    negative: float  # values


def count_moves(panel: Array) -> Array:
    """Count the `Moves` of a panel by period and unit, which is NaN where the file has no value."""
    size = np.abs(panel)
    change = np.diff(size, axis=0)
    up, begun = change > 0, size[:-1] > 0
    rises, falls, uneven = up & begun, np.count_nonzero(change < 0), 0
    if rises.any() and falls < np.count_nonzero(up) / 2:
        usual = np.median(change[rises])
        odd = np.abs(change - usual) > 0.15 * usual  # months differ in length by less
        odd[1:] |= change[:-1] == 0
        uneven = int(np.count_nonzero(odd & rises))
    pairs, starts, negative = map(np.count_nonzero, (~np.isnan(change), up & ~begun, panel[1:] < 0))
    return np.array([pairs, np.nansum(change), starts, np.count_nonzero(rises), falls, uneven, negative], float)


def amounts(totals: Array, unchanged: Array, start: int, from_zero: bool) -> tuple[Array, Array]:
    """Return each period's own amount, and by period how many totals changed and how many shrank.

    Cells that are `unchanged` carry the last total on. A total that is unknown leaves the next amount unknown too.
    `start` is the first row that has any total.
    """
    own, moves = np.full(totals.shape, np.nan), np.zeros((2, len(totals)), int)
    previous = np.full(totals.shape[1], 0 if from_zero else np.nan)
    for row in range(start, len(totals)):
        current = np.where(unchanged[row], previous, totals[row])
        own[row] = np.where(unchanged[row], 0, current - previous)
        moves[:, row] = np.count_nonzero(np.abs(own[row]) > 0), np.count_nonzero(np.abs(current) < np.abs(previous))
        previous = current
    return own, moves


def suspect_running_total(name: str, info: MetricInfo, moves: Moves, periods: range) -> list[Doubt]:
    if moves.rises < FEWEST_RISES or moves.uneven < max(FEWEST_RISES / 4, 0.05 * moves.rises):
        return []
    # A sum begins at about one period's amount: in the file's first period, or anew in period 1.
    means = {period: abs(mean) for period, mean, seen in zip(periods, info.mean, info.recorded, strict=True) if seen}
    opening = [means[period] for period in (min(means), 1) if period in means]
    like_a_sum = any(0.4 * mean <= moves.growth / moves.pairs <= 1.6 * mean for mean in opening)
    if moves.falls > (REFUNDS if like_a_sum else CORRECTIONS) * (moves.rises + moves.falls):
        return []
    message = (
        f"{quote(name)} {'hardly ever' if moves.falls else 'never'} falls for any unit, so it may be a running total. "
        "It was read as each period's own amount, which makes a steady effect seem to grow. List it in "
        f"{spec_field('cumulative')} to forecast what each period adds."
    )
    return [Doubt(notice=Notice("suspected_running_total", message), metrics=[name])]


def check_running_total(name: str, info: MetricInfo, moves: Array, periods: range) -> list[Doubt]:
    """Say what was assumed of a metric in `cumulative`, and what speaks against it. `moves` are from `amounts`."""
    changed, shrank = moves
    seen = np.flatnonzero(info.recorded)
    fell = f" It fell {counted(int(shrank.sum()), 'time')}; those amounts are negative." if shrank.any() else ""
    message = (
        f"{quote(name)} was read as a running total from zero: a period's amount is its change since the one before, "
        f"and is missing if either total is.{fell}"
    )
    doubts = [Doubt(notice=Notice("running_total", message), metrics=[name])]
    if falling := [periods[row] for row in np.flatnonzero(shrank >= np.maximum(10, changed / 3))]:
        listed = quote_all(falling).replace('"', "")
        message = (
            f"{quote(name)} falls for many units in period {listed}, so it starts anew there or is no running total. "
            f"Export totals that run on, or take it out of {spec_field('cumulative')}."
        )
        doubts.append(Doubt(notice=Notice("suspected_falling_total", message), metrics=[name], periods=falling))
    means = np.abs(info.mean)[seen]
    if len(seen) > 1 and means[0] > 3 * means[1:].max() > 0:
        first = periods[seen[0]]
        message = (
            f"The first total of {quote(name)}, in period {first}, is {means[0] / means[1:].max():.0f} times what any "
            "later period adds, so it may hold earlier amounts too. Export the total of the period before as well."
        )
        doubts.append(Doubt(notice=Notice("suspected_opening_total", message), metrics=[name], periods=[first]))
    return doubts
