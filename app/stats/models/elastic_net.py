"""The linear model with a penalty chosen by cross-validation."""

import warnings
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from app.stats.arrays import Array, divide
from app.stats.design import Design
from app.stats.models.base import Diagnosis, Model, by_arm
from app.stats.models.linear import Recursive
from app.stats.moments import LinearMap, Moments, standardise
from app.stats.sample import Arm, Sample

FOLDS = 5


class ElasticNet(Recursive):
    """`linear` with an elastic-net penalty on standardised metrics, tuned per arm and metric."""

    name: Literal["elastic_net"] = "elastic_net"
    strengths: list[Annotated[float, Field(gt=0, le=100)]] = Field(
        [1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001], min_length=1, max_length=100
    )
    l1_shares: list[Annotated[float, Field(ge=0, le=1)]] = Field([0.1, 0.5, 0.9], min_length=1, max_length=100)

    default_replicates: ClassVar[int] = 200
    slow: ClassVar[bool] = True
    _penalties: list[list[tuple[float, float]]] = PrivateAttr(default_factory=list)  # by arm and metric

    def regressors(self, design: Design) -> int:
        return 2 * FOLDS  # the penalty copes with more slopes than units, but the folds need units

    def tuned(self, sample: Sample, design: Design) -> Model:
        model = self.model_copy()
        model._penalties = [self._cross_validate(arm, design) for arm in sample.arms]
        return model

    def steps(self, sample: Sample, design: Design) -> list[LinearMap]:
        inputs, targets = self.inputs(design), design.at(design.observed)
        maps = []
        for arm, penalties in zip(sample.arms, self._penalties, strict=True):
            slopes = [
                _slopes(arm.moments, inputs, target, [strength], share)
                for target, (strength, share) in zip(targets, penalties, strict=True)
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
        penalty = [{"strength": arm[0][0], "l1_share": arm[0][1]} for arm in self._penalties]
        figures = {"kept_surrogates": by_arm(kept), "penalty": by_arm(penalty)}
        return Diagnosis(diagnosis.figures | figures, diagnosis.notices)

    def _cross_validate(self, arm: Arm, design: Design) -> list[tuple[float, float]]:
        held_out = np.arange(len(arm.group.buckets)) % FOLDS == np.arange(FOLDS)[:, None]
        train, test = arm.only(~held_out).moments, arm.only(held_out).moments
        inputs, strengths = self.inputs(design), sorted(self.strengths, reverse=True)
        grid = [(strength, share) for share in self.l1_shares for strength in strengths]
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
