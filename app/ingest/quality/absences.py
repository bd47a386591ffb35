"""Notices when absent rows, which count as zero, look like periods that the units have not lived yet."""

import numpy as np

from app.errors import Notice, counted, quote_all, spec_field
from app.ingest.layouts.partition import Observations, Tally
from app.stats.arrays import Array
from app.storage.manifest import Doubt, MetricInfo

ENDED = 0.02  # of the units; fewer would hardly move a mean
GAPS = 0.05  # absent rows between a unit's own, for each one after its last


def count_absences(group: Observations, rows: Array | slice, known: Array, tally: Tally) -> None:
    """`known` says which units have a row, by period."""
    begun, going = np.logical_or.accumulate(known), np.logical_or.accumulate(known[::-1])[::-1]
    ended, gaps = (begun & ~going).sum(axis=1), np.count_nonzero(begun & going & ~known)
    # Columns that turn out to be covariates are among these, so each counts by itself.
    for key, values in group.values.items():
        tally.add("ended", key, ended)
        tally.add("gaps and zeros", key, np.array([gaps, np.count_nonzero(values[rows] == 0)]))


def young_cohorts(tally: Tally, metrics: dict[str, MetricInfo], periods: range, units: int) -> list[Doubt]:
    """A file that writes its zeros out, and skips no period in between, means something else by an absent row."""
    cut_short = {}
    for name, info in metrics.items():
        ended = tally.sums.get(("ended", info.key), np.zeros(1)) * (np.array(info.recorded) > 0)
        gaps, zeros = tally.sums.get(("gaps and zeros", info.key), (0, 0))
        if zeros and ended.max() >= ENDED * units and gaps <= GAPS * ended.sum():
            cut_short[name] = ended
    if not cut_short:
        return []
    ended = np.max(list(cut_short.values()), axis=0)
    affected = [periods[row] for row in np.flatnonzero(ended >= ENDED * units)]
    message = (
        f"The rows of {counted(int(ended.max()), 'unit')} stop early, from period {affected[0]} on, and the rest "
        f"were counted as zero. Yet the file writes out its zeros of {quote_all(cut_short)}. If those units joined "
        f"later, or were lost from sight, read it again with {spec_field('absent', 'missing')}. If they left, add "
        "their rows of zeros."
    )
    return [Doubt(notice=Notice("suspected_young_cohorts", message), metrics=list(cut_short), periods=affected)]
