"""Hands a slow model's replicates to the other workers."""

from dataclasses import dataclass
from functools import partial

from app.stats.data.design import Design
from app.stats.data.paths import Paths, Resampled
from app.stats.inference.resampling import (
    Bootstrap,
    PathModel,
    Reassignment,
    Refitter,
    Scheme,
    batch_size,
    batches,
    refit,
)
from app.stats.models.elastic_net import FittedElasticNet
from app.stats.models.knn import Knn
from app.steps import Executor, Stage, step

FITTING = Stage("fitting", 0.4, 0.99)
MOST_TASKS = 200

SlowModel = Knn | FittedElasticNet


@dataclass(frozen=True)
class _Refits:
    model: SlowModel
    scheme: Scheme
    design: Design


@step("refit", FITTING)
def _refit(executor: Executor, refits: _Refits, replicates: range | None) -> Paths:
    """The paths of some replicates, or of the whole sample."""
    paths = partial(refits.model.paths, design=refits.design)
    if replicates is None:
        return paths(refits.scheme.pair.whole())
    return refit([paths], refits.scheme, replicates, lambda _: executor.check())[0]


@dataclass(frozen=True)
class DistributingRefitter(Refitter):
    executor: Executor
    arm: int

    def bootstrap(self, model: PathModel, scheme: Bootstrap, design: Design) -> Resampled:
        if not isinstance(model, SlowModel):
            return super().bootstrap(model, scheme, design)
        whole, *replicates = self._distribute(_Refits(model, scheme, design), [None, *self._runs(scheme)], "bootstrap")
        return scheme.resampled(whole, Paths.join(replicates, axis=0))

    def reassign(self, model: PathModel, scheme: Reassignment, design: Design, label: str) -> Paths:
        if not isinstance(model, SlowModel):
            return super().reassign(model, scheme, design, label)
        return Paths.join(self._distribute(_Refits(model, scheme, design), [*self._runs(scheme)], label), axis=0)

    def _runs(self, scheme: Scheme) -> list[range]:
        """Small tasks let other jobs have their turn in between."""
        size = max(batch_size(scheme.pair), -(-self.replicates // MOST_TASKS))
        return list(batches(range(self.replicates), size))

    def _distribute(self, refits: _Refits, runs: list[range | None], label: str) -> list[Paths]:
        return list(self.executor.map(_refit, refits, runs, distribute=True, label=f"{label}, arm {self.arm}"))
