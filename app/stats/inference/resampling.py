"""Replicates of a comparison. Each has its own random stream, so batching never changes one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.stats.arrays import Array
from app.stats.sample import Arm, Group, Pair, Sample

# Bounds the covariance matrices held at once; small enough for narrow windows to stay in cache.
BATCH_CELLS = 4_000_000
BATCH_REPLICATES = 50

Statistic = Callable[[Sample], Array]


class Scheme(Protocol):
    @property
    def pair(self) -> Pair: ...

    def draw(self, replicates: range) -> Sample: ...


def streams(seed: int, purpose: int, replicates: range) -> list[np.random.Generator]:
    return [np.random.default_rng([seed, purpose, replicate]) for replicate in replicates]


@dataclass(frozen=True)
class Bootstrap:
    """Draws each arm's buckets with replacement, as many as it has."""

    pair: Pair
    seed: int

    def draw(self, replicates: range) -> Sample:
        generators = streams(self.seed, 0, replicates)

        def resample(group: Group) -> Arm:
            size = len(group.buckets)
            weights = [np.bincount(rng.integers(size, size=size), minlength=size) for rng in generators]
            return Arm(group, np.array(weights, float))

        control, treated = resample(self.pair.control), resample(self.pair.treated)
        return Sample(control, treated, resample(self.pair.history) if self.pair.history else None)


def batches(scheme: Scheme, replicates: range) -> Iterator[range]:
    width = len(scheme.pair.control.buckets.centre)
    size = int(np.clip(BATCH_CELLS // width**2, 2, BATCH_REPLICATES))
    return (replicates[start : start + size] for start in range(0, len(replicates), size))


def refit(statistic: Statistic, scheme: Scheme, replicates: range) -> Array:
    return np.concatenate([statistic(scheme.draw(batch)) for batch in batches(scheme, replicates)])
