"""The linear model with a penalty chosen by cross-validation."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.moments import LinearMap, Moments, standardise
from app.stats.data.sample import Arm, Sample
from app.stats.models.base import Diagnosis, Forecaster, by_arm
from app.stats.models.linear import Recursion, Windowed

FOLDS = 5


@dataclass(frozen=True)
class Penalty:
    strength: float
    l1_share: float


@dataclass(frozen=True, kw_only=True)
class ElasticNet(Windowed):
    """`linear`, with slopes b that minimise mean(residual²) / 2 + strength · (l1_share·|b| + (1 − l1_share)·b² / 2).

    The metrics are standardised, and the penalty is chosen for each arm and metric.
    """

    name: Literal["elastic_net"] = "elastic_net"
    strengths: list[float]
    l1_shares: list[float]

    default_replicates: ClassVar[int] = 200

    def regressors(self, design: Design) -> int:
        return 2 * FOLDS  # the penalty copes with more slopes than units, but the folds need units

    def fit(self, sample: Sample, design: Design) -> Forecaster:
        return FittedElasticNet(self, [self._cross_validate(arm, design) for arm in sample.arms])

    def _cross_validate(self, arm: Arm, design: Design) -> list[Penalty]:
        held_out = np.arange(len(arm.group.buckets)) % FOLDS == np.arange(FOLDS)[:, None]
        train, test = arm.only(~held_out).moments, arm.only(held_out).moments
        inputs, strengths = self.inputs(design), sorted(self.strengths, reverse=True)
        grid = [Penalty(strength, share) for share in self.l1_shares for strength in strengths]
        best = []
        for target in design.at(design.observed):
            slopes = np.concatenate(
                [_slopes(train, inputs, target, strengths, share) for share in self.l1_shares], axis=2
            )
            residual = np.concatenate([-slopes, np.ones((FOLDS, 1, len(grid)))], axis=1)
            columns = np.append(inputs, target)
            bias = ((test.mean - train.mean)[:, None, columns] @ residual)[:, 0]
            variance = (residual * (test.block(columns, columns) @ residual)).sum(axis=1)
            best.append(grid[int((test.count @ (variance + bias**2)).argmin())])
        return best


@dataclass(frozen=True)
class FittedElasticNet(Recursion):
    model: ElasticNet
    penalties: list[list[Penalty]]  # by arm and metric

    def start(self, design: Design) -> Array:
        return self.model.start(design)

    def steps(self, sample: Sample, design: Design) -> list[LinearMap]:
        inputs, targets = self.model.inputs(design), design.at(design.observed)
        maps = []
        for arm, penalties in zip(sample.arms, self.penalties, strict=True):
            slopes = [
                _slopes(arm.moments, inputs, target, [penalty.strength], penalty.l1_share)
                for target, penalty in zip(targets, penalties, strict=True)
            ]
            maps.append(LinearMap(arm.mean[:, inputs], np.concatenate(slopes, axis=2), arm.mean[:, targets]))
        return maps

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        diagnosis = super().diagnose(sample, design)
        kept = []
        for step in self.steps(sample, design):
            used = step.slopes[0, : len(self.start(design)), : design.outcome_width].any(axis=1)
            by_metric = used.reshape(-1, len(design.metrics)).sum(axis=0)
            kept.append([name for name, is_used in zip(design.metrics, by_metric, strict=True) if is_used])
        figures = {"kept_surrogates": by_arm(kept), "penalty": by_arm([vars(arm[0]) for arm in self.penalties])}
        return Diagnosis(diagnosis.figures | figures, diagnosis.notices)


def _slopes(moments: Moments, inputs: Array, target: int, strengths: Sequence[float], l1_share: float) -> Array:
    """(replicates, inputs, strengths), from the Gram matrix alone."""
    from sklearn.exceptions import ConvergenceWarning  # takes a second to import, and few jobs need it
    from sklearn.linear_model import enet_path

    columns = np.append(inputs, target)
    correlation, scale = standardise(moments.block(columns, columns))
    # With a Gram matrix, X and y give only the number of rows and the target's sum of squares.
    stand_ins = np.zeros((1, len(inputs))), np.ones(1)
    options = {"l1_ratio": l1_share, "alphas": np.array(strengths), "tol": 1e-7, "max_iter": 2000, "check_input": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # collinear slopes settle slowly; predictions do not
        slopes = [
            enet_path(*stand_ins, precompute=gram[:-1, :-1].copy(), Xy=gram[:-1, -1].copy(), **options)[1]
            for gram in correlation
        ]
    unscaled: Array = np.array(slopes) * divide(scale[:, :-1], scale[:, -1:], otherwise=0)[..., None]
    return unscaled
