"""What people do without a model."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.sample import Arm
from app.stats.models.base import Forecaster, Model


@dataclass(frozen=True, kw_only=True)
class Constant(Model, Forecaster):
    """effect_t = (effect_1 + … + effect_T_E) ÷ T_E."""

    name: Literal["constant"] = "constant"
    needs: ClassVar = "effects"
    works_on_readings: ClassVar[bool] = True
    backtests_cheaply: ClassVar[bool] = True

    def predict(self, arm: Arm, design: Design) -> Array:
        level: Array = design.observed_outcome(arm.mean).mean(axis=1, keepdims=True)
        return level.repeat(design.steps, axis=1)


@dataclass(frozen=True, kw_only=True)
class Last(Model, Forecaster):
    """effect_t = effect_T_E."""

    name: Literal["last"] = "last"
    needs: ClassVar = "effects"
    works_on_readings: ClassVar[bool] = True
    backtests_cheaply: ClassVar[bool] = True

    def predict(self, arm: Arm, design: Design) -> Array:
        return design.observed_outcome(arm.mean)[:, -1:].repeat(design.steps, axis=1)
