"""The linear surrogate model, in the form behind the paper's results."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from app.errors import spec_field
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.moments import LinearMap
from app.stats.data.paths import Paths
from app.stats.data.sample import Sample
from app.stats.models.base import Diagnosis, Forecaster, Model, by_arm
from app.stats.models.recursion import explosion, roll_forward, spectral_radius


@dataclass(frozen=True, kw_only=True)
class Windowed(Model):
    """Learns period T_E from the periods before it, then slides that window forward."""

    lags: int | None = None

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        if self.lags and self.lags >= observed:
            raise self.refusal(
                f"cannot have {self.lags} lags with {observed} observed periods. Set {spec_field('lags')} to "
                f"{observed - 1} or less."
            )
        return replace(self, lags=self.lags or observed - 1)

    def window(self, design: Design) -> int:
        return min(self.lags or design.observed, design.observed - 1)

    def inputs(self, design: Design) -> Array:
        return design.inputs(design.observed - self.window(design), design.observed - 1)

    def start(self, design: Design) -> Array:
        return design.span(design.observed - self.window(design) + 1, design.observed)


class Recursion(Forecaster, ABC):
    """Repeats a linear step. A linear prediction's mean is the prediction of the mean, so only means roll."""

    @abstractmethod
    def start(self, design: Design) -> Array:
        """The columns of the first window."""

    @abstractmethod
    def steps(self, sample: Sample, design: Design) -> list[LinearMap]:
        """Each arm's step."""

    def predict_both(self, sample: Sample, design: Design) -> Paths:
        start = self.start(design)
        control, treated = (
            design.outcome(roll_forward(step, arm.mean[:, start], arm.mean[:, design.covariates], design.steps))
            for step, arm in zip(self.steps(sample, design), sample.arms, strict=True)
        )
        return Paths(control, treated)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        radii = [spectral_radius(step, len(self.start(design))) for step in self.steps(sample, design)]
        return Diagnosis({"spectral_radius": by_arm(radii)}, explosion(max(radii), design.steps))


@dataclass(frozen=True, kw_only=True)
class Linear(Windowed, Recursion):
    """Per arm, m_t = a + B_1·m_{t−1} + … + B_L·m_{t−L} + C·x, for the means m of the metrics and x of the covariates.

    The coefficients are those of least squares across units, at t = T_E.
    """

    name: Literal["linear"] = "linear"

    backtests_cheaply: ClassVar[bool] = True

    def regressors(self, design: Design) -> int:
        return len(self.inputs(design))

    def steps(self, sample: Sample, design: Design) -> list[LinearMap]:
        return [arm.regress(design.at(design.observed), on=self.inputs(design)) for arm in sample.arms]
