"""Completes a setup with what only the shards can settle: the default surrogates, and the caps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.errors import Notice, quote, quote_all
from app.services.analysis.selection import Rows, Selection
from app.services.analysis.setup import Setup
from app.services.analysis.variables import series
from app.services.work import Work
from app.stats.arrays import Array

COMPLETE_SHARE = 0.9
# Non-zero values from which a cap is taken; a metric with more is sampled.
CAP_VALUES = 4_000_000


def surveyed(work: Work, setup: Setup) -> Setup:
    setup = _admit_surrogates(work, setup)
    if setup.spec.cap is None:
        return setup
    found = work.map("capping", partial(_cap, setup), setup.metrics, 0.08, spread=len(setup.panel.manifest.shards) > 1)
    capped = {name: cap for name, cap in zip(setup.metrics, found, strict=True) if cap}
    listed = ", ".join(f"{quote(name)} at {cap:.6g} ({count:,} values)" for name, (cap, count) in capped.items())
    notice = Notice(
        "capped", f"Capped, alike in every arm: {listed or 'nothing'}. The effects are on the capped metrics."
    )
    return replace(setup, caps={name: cap for name, (cap, _) in capped.items()}, notices=(*setup.notices, notice))


def _cap(setup: Setup, work: Work, name: str) -> tuple[float, int] | None:
    """The quantile of a metric's non-zero values over all arms and observed periods, and how many lie above it."""
    manifest, selection = setup.panel.manifest, Selection(setup.panel, ())
    wanted = [series(manifest, name, period) for period in range(1, setup.observed + 1)]
    parts, units = [], 0
    for shard in manifest.shards:  # shards divide the units by hash, so the first few are a fair sample
        parts += [rows.values[np.abs(rows.values) > 0] for rows in selection.read(work, shard, wanted)]
        units += shard.units
        if sum(map(len, parts)) >= CAP_VALUES:
            break
    if not len(values := np.concatenate(parts)):
        return None
    cap = float(np.quantile(values, setup.spec.cap or 1))
    return cap, round(int((values > cap).sum()) * manifest.units / units)


def _admit_surrogates(work: Work, setup: Setup) -> Setup:
    """Keep the default surrogates that nearly all of the outcome's units have in full."""
    if not setup.doubtful:
        return setup
    manifest, periods = setup.panel.manifest, setup.periods
    possible = [name for name in setup.doubtful if all(manifest.has(name, period) for period in periods)]
    admitted = set(setup.others)
    if possible:
        selection = Selection(setup.panel, tuple(series(manifest, name, p) for name in setup.outcome for p in periods))
        wanted = [series(manifest, name, period) for name in possible for period in periods]
        count = _CompleteCounter(len(possible))
        units, *complete = np.sum(list(selection.scan(work, "choosing surrogates", count, wanted, 0.05)), axis=0)
        admitted |= {name for name, have in zip(possible, complete, strict=True) if have >= COMPLETE_SHARE * units}
    notices = setup.notices
    if dropped := [name for name in setup.doubtful if name not in admitted]:
        message = (
            f"Not used as surrogates, as under {COMPLETE_SHARE:.0%} of units have them in every period: "
            f'{quote_all(dropped)}. List them in "surrogates" to use them with fewer units.'
        )
        notices += (Notice("incomplete_surrogates", message),)
    others = tuple(name for name in manifest.metrics if name in admitted)
    return replace(setup, others=others, doubtful=(), notices=notices)


@dataclass(frozen=True)
class _CompleteCounter:
    """Counts units, then those that have each metric in every period."""

    metrics: int

    def __call__(self, shards: Iterator[list[Rows]]) -> Array:
        counts = np.zeros(1 + self.metrics, int)
        for rows in (rows for arms in shards for rows in arms):
            counts[0] += len(rows.hashes)
            counts[1:] += [(~np.isnan(block).any(axis=0)).sum() for block in np.split(rows.values, self.metrics)]
        return counts
