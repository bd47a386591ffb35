"""Reads the units and columns of one analysis, a shard at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from app.ingest.arrow import encode, mix, to_numpy
from app.ingest.shards import Shard, read_columns
from app.services.analysis.panel import Panel
from app.services.analysis.variables import Variable
from app.services.work import Work
from app.stats.arrays import Array, fraction

Output = TypeVar("Output")

# Under this many values a scan is quicker than handing it out. It is also about one task's worth.
TASK_CELLS = 16_000_000


@dataclass(frozen=True)
class Segment:
    """The units whose value lies in (low, high]."""

    label: str
    variable: Variable
    low: float
    high: float


@dataclass(frozen=True)
class Disturbance:
    """Normal noise on some variables of the treated units. A unit's draws follow from its hash."""

    variables: tuple[Variable, ...]
    spread: float
    seed: int

    def draw(self, variable: Variable, hashes: Array) -> Array:
        salt = np.random.SeedSequence([self.seed, self.variables.index(variable)]).generate_state(1, np.uint64)
        noise: Array = self.spread * ndtri(fraction(mix(hashes ^ salt)).clip(2.0**-53))
        return noise


@dataclass(frozen=True)
class Rows:
    """One arm's usable units, in the order of their own hashes."""

    values: Array  # (variables, units)
    hashes: Array  # of what was randomised: the cluster, or else the unit
    strata: Array

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.hashes for part in parts]),
            np.concatenate([part.strata for part in parts]),
        )


@dataclass(frozen=True)
class Selection:
    panel: Panel
    variables: tuple[Variable, ...]
    segment: Segment | None = None
    strata: tuple[tuple[Variable, int], ...] = ()  # level codes, each with its number of levels
    disturbance: Disturbance | None = None

    @property
    def stratum_count(self) -> int:
        return int(np.prod([levels for _, levels in self.strata]))

    def read(self, work: Work, shard: Shard, wanted: Sequence[Variable], shares: Array | None = None) -> list[Rows]:
        """The `wanted` columns by arm, for units that have every needed value; a share of them if given."""
        work.check()
        manifest = self.panel.manifest
        needed = [variable for variable in self.variables if variable.has_missing and not variable.optional]
        keys = [variable for variable, _ in self.strata] + ([self.segment.variable] if self.segment else [])
        names = {"arm", "hash", *(variable.blob for variable in (*wanted, *needed, *keys))}
        stored = read_columns(work.store(self.panel.id), shard, names | ({"cluster"} if manifest.clustered else set()))

        codes, labels = encode(stored["arm"])
        positions = {arm.key: position for position, arm in enumerate(manifest.arms)}
        arm = np.array([positions[label] for label in labels.to_pylist()], np.int8)[codes]
        kept = np.ones(shard.units, bool) if shares is None else fraction(to_numpy(stored["hash"])) < shares[arm]
        for variable in needed:
            kept &= ~np.isnan(variable.values(stored[variable.blob]))
        if self.segment:
            value = self.segment.variable.values(stored[self.segment.variable.blob]).astype(float)
            kept &= (self.segment.low < value) & (value <= self.segment.high)
        stratum = np.zeros(shard.units)
        for variable, levels in self.strata:
            stratum = stratum * levels + variable.values(stored[variable.blob])
        kept &= ~np.isnan(stratum)

        order = np.flatnonzero(kept)[np.argsort(arm[kept], kind="stable")]
        values = np.empty((len(wanted), len(order)))
        for row, variable in zip(values, wanted, strict=True):
            row[:] = variable.values(stored[variable.blob]).take(order)
            if self.disturbance and variable in self.disturbance.variables:
                row += (arm[order] > 0) * self.disturbance.draw(variable, to_numpy(stored["hash"])[order])
        hashes = to_numpy(stored["cluster" if manifest.clustered else "hash"])[order]
        strata = stratum[order].astype(np.intp)
        bounds = np.searchsorted(arm[order], np.arange(len(manifest.arms) + 1))
        return [Rows(values[:, part], hashes[part], strata[part]) for part in map(slice, bounds[:-1], bounds[1:])]

    def scan(
        self,
        work: Work,
        stage: str,
        function: Callable[[Iterator[list[Rows]]], Output],
        wanted: Sequence[Variable],
        until: float,
    ) -> Iterator[Output]:
        """`function` of each run of shards. The runs depend on the data alone, and so do the sums."""
        width = len(wanted) + sum(variable.has_missing for variable in self.variables) + 4
        runs: list[list[Shard]] = [[]]
        for shard in self.panel.manifest.shards:
            if sum(earlier.units for earlier in runs[-1]) * width >= TASK_CELLS:
                runs.append([])
            runs[-1].append(shard)
        return work.map(stage, partial(_scan_run, self, function, wanted), runs, until, spread=len(runs) > 1)

    def sample(self, work: Work, wanted: Sequence[Variable], shares: Array) -> list[Rows]:
        """A share of each arm, chosen by hash: the same units whatever the file's order or format."""
        first, *later = self.panel.manifest.shards
        shards = [first, *(shard for shard in later if shard.lowest < shares.max())]
        parts = [self.read(work, shard, wanted, shares) for shard in shards]
        return [Rows.join(arm) for arm in zip(*parts, strict=True)]

    def pooled_sample(self, work: Work, wanted: Sequence[Variable]) -> Array:
        """All arms' values, from as many units as quantiles need: all of them, up to about 500,000."""
        manifest = self.panel.manifest
        share = min(500_000, TASK_CELLS // len(wanted)) / manifest.units
        return Rows.join(self.sample(work, wanted, np.full(len(manifest.arms), share))).values


def _scan_run(
    selection: Selection,
    function: Callable[[Iterator[list[Rows]]], Output],
    wanted: Sequence[Variable],
    work: Work,
    shards: list[Shard],
) -> Output:
    return function(selection.read(work, shard, wanted) for shard in shards)
