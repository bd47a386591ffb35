"""What people do without a model."""

from typing import ClassVar, Literal

from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.models.base import Model
from app.stats.sample import Arm


class Constant(Model):
    """The mean of the observed effects, carried forward."""

    name: Literal["constant"] = "constant"
    uses_surrogates: ClassVar[bool] = False
    backtests_cheaply: ClassVar[bool] = True

    def predict(self, arm: Arm, design: Design) -> Array:
        level: Array = design.observed_outcome(arm.mean).mean(axis=1, keepdims=True)
        return level.repeat(design.steps, axis=1)


class Last(Model):
    """The last observed effect, carried forward."""

    name: Literal["last"] = "last"
    uses_surrogates: ClassVar[bool] = False
    backtests_cheaply: ClassVar[bool] = True

    def predict(self, arm: Arm, design: Design) -> Array:
        return design.observed_outcome(arm.mean)[:, -1:].repeat(design.steps, axis=1)
