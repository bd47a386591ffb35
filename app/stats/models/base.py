"""What every model provides. A model's fields are its options in a job spec."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from app.errors import InvalidError, Notice
from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.inference.intervals import Inferred, bootstrap_inference
from app.stats.sample import Arm, Pair, Sample, Units


@dataclass(frozen=True)
class Diagnosis:
    figures: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str

    default_replicates: ClassVar[int] = 1000
    fewest_replicates: ClassVar[int] = 2
    uses_surrogates: ClassVar[bool] = True
    adjusts_for_baseline: ClassVar[bool] = False
    backtests_cheaply: ClassVar[bool] = False  # can be refitted from moments on a shorter window
    slow: ClassVar[bool] = False  # worth spreading its replicates over the workers

    def resolved(self, observed: int, horizon: int, history: int) -> "Model":
        """Fill in the defaults, or refuse, given T_E, T and the number of untreated periods."""
        return self

    def first_period(self, observed: int, horizon: int) -> int:
        """The earliest period whose metrics the model reads."""
        return 1

    def regressors(self, design: Design) -> int:
        """How many slopes one arm's fit has."""
        return 0

    def strata(self, covariates: list[str]) -> list[str]:
        """The covariates whose levels are fitted apart, given the job's."""
        return []

    def unit_limit(self) -> int:
        """How many units of an arm the model wants to see; none if moments are enough."""
        return 0

    def prepare(self, arms: list[Units], design: Design) -> list[Units]:
        """Work on the units that is done once, and not in each replicate."""
        return arms

    def tuned(self, sample: Sample, design: Design) -> "Model":
        """The model with whatever it chooses once, on the whole sample."""
        return self

    def predict(self, arm: Arm, design: Design) -> Array:
        """One arm's outcome in the periods after T_E: (replicates, steps)."""
        raise TypeError(f"{self.name} forecasts both arms together")

    def forecast(self, sample: Sample, design: Design) -> list[Array]:
        return [self.predict(arm, design) for arm in sample.arms]

    def paths(self, sample: Sample, design: Design) -> Array:
        """The outcome in periods 1 to T: (replicates, control and treated, periods)."""
        observed = [design.observed_outcome(arm.mean) for arm in sample.arms]
        # An exploding fit may overflow; the result reports such figures as missing.
        with np.errstate(over="ignore", invalid="ignore"):
            future = self.forecast(sample, design)
        return np.concatenate([np.stack(observed, axis=1), np.stack(future, axis=1)], axis=2)

    def evidence(self, sample: Sample, design: Design) -> Array:
        """What `infer` needs of each replicate."""
        return self.paths(sample, design)

    def infer(self, point: Array, replicates: Array, pair: Pair, design: Design, level: float) -> Inferred:
        return bootstrap_inference(point, replicates, pair, level)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """What the user should know about the fit to the whole sample."""
        return Diagnosis()

    def refusal(self, reason: str) -> InvalidError:
        return InvalidError("model_not_applicable", f'The model "{self.name}" {reason}')


def by_arm(values: list[Any]) -> dict[str, Any]:
    return dict(zip(("control", "treated"), values, strict=True))
