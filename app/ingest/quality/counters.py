"""Takes cheap sums while a shard is written, which could show that its values were misread."""

from collections.abc import Iterator

import numpy as np

from app.ingest.columns.roster import Roster
from app.ingest.quality.edges import BUCKETS, edge_periods, sum_buckets
from app.ingest.quality.thousands import count_digits
from app.ingest.quality.totals import count_moves
from app.stats.arrays import Array
from app.storage.arrow import to_numpy

SAMPLED_CELLS = 60_000  # of a shard


class DataQualityCounters:
    def __init__(self, roster: Roster, units: slice, periods: range, width: int) -> None:
        """`width` is the number of cells that a unit has."""
        self.arms, self.periods = roster.arms.dictionary.to_pylist(), periods
        self.sample = max(100, SAMPLED_CELLS // max(width, 1))
        bucket = (roster.hashes if roster.clusters is None else roster.clusters)[units] & np.uint64(BUCKETS - 1)
        self.cell = to_numpy(roster.arms.indices)[units].astype(np.intp) * BUCKETS + bucket.astype(np.intp)
        self.sizes = np.bincount(self.cell, minlength=len(self.arms) * BUCKETS)

    def count(self, panel: Array, known: Array, cells: Array | None) -> Iterator[tuple[str, Array]]:
        """Return one metric's sums, each with its name. `cells` are its values as the file has them."""
        # A total may start anew with the treatment. Units are in hash order, so the first are a fair sample.
        sample = slice(max(1 - self.periods.start, 0), None), slice(self.sample)
        yield "moves", count_moves(np.where(known[sample], panel[sample], np.nan))
        if cells is not None:
            yield "digits", count_digits(cells[: 2 * self.sample])
        rows = [panel[period - self.periods.start] for period in edge_periods(self.periods)]
        by_arm = np.split(sum_buckets(rows, self.cell, self.sizes), len(self.arms), axis=2)
        yield from ((f"edges {arm}", sums) for arm, sums in zip(self.arms, by_arm, strict=True))
