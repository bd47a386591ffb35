"""The linear surrogate model, in the form behind the paper's results."""

from typing import ClassVar, Literal

from pydantic import Field

from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.models.base import Diagnosis, Model, by_arm
from app.stats.moments import LinearMap
from app.stats.recursion import explosion, roll_forward, spectral_radius
from app.stats.sample import Sample


class Windowed(Model):
    """Learns period T_E from the periods before it, then slides that window forward."""

    lags: int | None = Field(None, ge=1, description="Earlier periods in the window. Default: T_E − 1.")

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        if self.lags and self.lags >= observed:
            raise self.refusal(
                f'cannot have {self.lags} lags with {observed} observed periods. Set "lags" to {observed - 1} or less.'
            )
        return self.model_copy(update={"lags": self.lags or observed - 1})

    def window(self, design: Design) -> int:
        return min(self.lags or design.observed, design.observed - 1)

    def inputs(self, design: Design) -> Array:
        return design.inputs(design.observed - self.window(design), design.observed - 1)

    def start(self, design: Design) -> Array:
        return design.span(design.observed - self.window(design) + 1, design.observed)


class Recursive(Windowed):
    """A linear step. A linear prediction's mean is the prediction of the mean, so only means roll."""

    def regressors(self, design: Design) -> int:
        return len(self.inputs(design))

    def steps(self, sample: Sample, design: Design) -> list[LinearMap]:
        return [arm.moments.regress(design.at(design.observed), on=self.inputs(design)) for arm in sample.arms]

    def forecast(self, sample: Sample, design: Design) -> list[Array]:
        return [
            design.outcome(
                roll_forward(step, arm.mean[:, self.start(design)], arm.mean[:, design.covariates], design.steps)
            )
            for step, arm in zip(self.steps(sample, design), sample.arms, strict=True)
        ]

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        radii = [spectral_radius(step, len(self.start(design))) for step in self.steps(sample, design)]
        return Diagnosis({"spectral_radius": by_arm(radii)}, explosion(max(radii), design.steps))


class Linear(Recursive):
    """Per arm, least squares of the last observed period on the earlier ones, rolled forward."""

    name: Literal["linear"] = "linear"

    backtests_cheaply: ClassVar[bool] = True
