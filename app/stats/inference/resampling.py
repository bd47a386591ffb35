"""Replicates of a comparison. Each has its own random stream, so batching never changes one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Literal, Protocol

import numpy as np

from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.paths import Paths, Resampled
from app.stats.data.sample import Arm, Group, Pair, Sample
from app.stats.data.strata import Strata, scaled_to

# Bounds the covariance matrices held at once; small enough for narrow windows to stay in cache.
BATCH_CELLS = 4_000_000
BATCH_REPLICATES = 50

Statistic = Callable[[Sample], Paths]


class PathModel(Protocol):
    def paths(self, sample: Sample, design: Design) -> Paths: ...


def _streams(seed: int, purpose: int, replicates: range) -> list[np.random.Generator]:
    return [np.random.default_rng([seed, purpose, replicate]) for replicate in replicates]


@dataclass(frozen=True)
class Bootstrap:
    """Draws each arm's buckets with replacement, within the strata if there are any."""

    pair: Pair
    seed: int
    name: Literal["bootstrap"] = "bootstrap"

    @cached_property
    def whole(self) -> Sample:
        return self.pair.whole()

    def draw(self, replicates: range) -> Sample:
        pair = self.pair
        groups = [pair.control, pair.treated, *([pair.history] if pair.history else [])]
        if pair.strata:
            generators = _streams(self.seed, 0, replicates)
            weights = [_within(pair.strata, group, generators) for group in groups[:2]]
            weights += [_counts(len(group.buckets), generators) for group in groups[2:]]
        else:
            weights = _plain_draws(self.seed, replicates, tuple(len(group.buckets) for group in groups))
        return Sample(*map(Arm, groups, weights, (*self.whole.arms, None)))

    @np.errstate(over="ignore", invalid="ignore")
    def deviations(self, replicates: Array, group: Group) -> Array:
        """Freed of the bootstrap's shrinkage: by √(n / (n − 1)) for n buckets, or in strata by drawing one fewer."""
        shifted = replicates - replicates[0]  # so that a constant has no scatter at all
        size = len(group.buckets)
        return np.asarray((shifted - shifted.mean(axis=0)) * (1 if self.pair.strata else np.sqrt(size / (size - 1))))

    def resampled(self, whole: Paths, replicates: Paths) -> Resampled:
        control = self.deviations(replicates.control, self.pair.control)
        return Resampled(whole.first_row(), Paths(control, self.deviations(replicates.treated, self.pair.treated)))


def _counts(size: int, generators: list[np.random.Generator]) -> Array:
    counts = np.array([np.bincount(rng.integers(size, size=size), minlength=size) for rng in generators], float)
    counts.flags.writeable = False
    return counts


@lru_cache(maxsize=32)
def _plain_draws(seed: int, replicates: range, sizes: tuple[int, ...]) -> list[Array]:
    """Kept, as each metric of a readout and each model of a backtest asks for the same."""
    generators = _streams(seed, 0, replicates)
    return [_counts(size, generators) for size in sizes]


def _within(strata: Strata, group: Group, generators: list[np.random.Generator]) -> Array:
    """Rao and Wu's draw: n − 1 of a stratum's n buckets."""
    buckets, draws, whole = group.buckets, strata.draws(group.buckets), group.whole(strata).weights
    order, sizes = np.argsort(draws, kind="stable"), np.bincount(draws)
    first, size = np.repeat(np.cumsum(sizes) - sizes, sizes - 1), np.repeat(sizes, sizes - 1)
    drawn = (order[first + (size * rng.random(len(size))).astype(np.intp)] for rng in generators)
    weights = whole * [np.bincount(each, minlength=len(buckets)) for each in drawn]
    return scaled_to(weights, buckets.count, draws, np.bincount(draws, whole[0] * buckets.count))


@dataclass(frozen=True)
class Reassignment:
    """Shuffles the arm labels among the buckets of each stratum."""

    pair: Pair
    seed: int
    name: Literal["reassignment"] = "reassignment"

    @cached_property
    def _pooled(self) -> Group:
        return self.pair.control.joined(self.pair.treated)

    def draw(self, replicates: range) -> Sample:
        pooled, design = self._pooled, self.pair.strata
        strata = design.of(pooled.buckets) if design else np.zeros(len(pooled.buckets))
        order = np.argsort(strata, kind="stable")
        labels = (np.arange(len(strata)) >= len(self.pair.control.buckets))[order]
        treated = np.empty((len(replicates), len(strata)))
        for row, rng in zip(treated, _streams(self.seed, 1, replicates), strict=True):
            row[np.argsort(strata + rng.random(len(strata)))] = labels
        past = self.pair.history
        history = Arm(past, np.ones((len(replicates), len(past.buckets)))) if past else None
        return Sample(pooled.weighted(1 - treated, design), pooled.weighted(treated, design), history)


Scheme = Bootstrap | Reassignment


def batch_size(pair: Pair) -> int:
    if pair.control.units:
        return 1  # each replicate is slow, and a cancelled job should stop between them
    return int(np.clip(BATCH_CELLS // len(pair.control.buckets.centre) ** 2, 2, BATCH_REPLICATES))


def batches(replicates: range, size: int) -> Iterator[range]:
    return (replicates[start : start + size] for start in range(0, len(replicates), size))


def refit(
    statistics: Sequence[Statistic], scheme: Scheme, replicates: range, report: Callable[[float], None]
) -> list[Paths]:
    """Each statistic of the same replicates. `report` is told the share that is done."""
    rows: list[list[Paths]] = []
    for batch in batches(replicates, batch_size(scheme.pair)):
        report((batch.start - replicates.start) / len(replicates))
        sample = scheme.draw(batch)
        rows.append([statistic(sample) for statistic in statistics])
    return [Paths.join(parts, axis=0) for parts in zip(*rows, strict=True)]


@dataclass(frozen=True)
class Refitter:
    """Runs a number of replicates, in this process."""

    replicates: int
    report: Callable[[float], None]

    def bootstrap_all(self, statistics: Sequence[Statistic], scheme: Bootstrap) -> list[Resampled]:
        refits = refit(statistics, scheme, range(self.replicates), self.report)
        return [
            scheme.resampled(statistic(scheme.whole), own) for statistic, own in zip(statistics, refits, strict=True)
        ]

    def bootstrap(self, model: PathModel, scheme: Bootstrap, design: Design) -> Resampled:
        return self.bootstrap_all([partial(model.paths, design=design)], scheme)[0]

    def reassign(self, model: PathModel, scheme: Reassignment, design: Design, label: str) -> Paths:
        """`label` tells apart the reassignments of one fit."""
        return refit([partial(model.paths, design=design)], scheme, range(self.replicates), self.report)[0]
