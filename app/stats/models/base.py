"""A model is its options. Fitting it gives a forecaster, which holds whatever was chosen on the whole sample."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from app.errors import InvalidError, Notice
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.effects import observed_paths
from app.stats.data.paths import Paths
from app.stats.data.sample import Arm, Pair, Sample, Units
from app.stats.inference.effective import calibrate
from app.stats.inference.forecast import Forecast
from app.stats.inference.intervals import bootstrap_forecast
from app.stats.inference.resampling import Bootstrap, Refitter


@dataclass(frozen=True)
class Diagnosis:
    figures: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


class Forecaster:
    def predict(self, arm: Arm, design: Design) -> Array:
        """One arm's outcome in the periods after T_E: (replicates, steps)."""
        raise TypeError(f"{type(self).__name__} forecasts both arms together")

    def predict_both(self, sample: Sample, design: Design) -> Paths:
        return Paths(self.predict(sample.control, design), self.predict(sample.treated, design))

    def paths(self, sample: Sample, design: Design) -> Paths:
        """The outcome in periods 1 to T."""
        # An exploding fit may overflow; the result reports such figures as missing.
        with np.errstate(over="ignore", invalid="ignore"):
            later = self.predict_both(sample, design)
        return Paths.join([observed_paths(sample, design), later], axis=1)

    def forecast(self, pair: Pair, design: Design, refitter: Refitter, level: float) -> Forecast:
        calibration = calibrate(pair, design)
        paths = calibration.apply(refitter.bootstrap(self, Bootstrap(pair, design.seed), design))
        return bootstrap_forecast(paths, calibration.freedom_through(design.horizon), level, design.total_weights)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """What the user should know about the fit to the whole sample."""
        return Diagnosis()


@dataclass(frozen=True, kw_only=True)
class Model:
    name: str

    # The least that it can be fitted to: the outcome's observed means, all the columns' moments, or unit rows.
    needs: ClassVar[Literal["effects", "moments", "units"]] = "moments"
    default_replicates: ClassVar[int] = 1000
    fewest_replicates: ClassVar[int] = 2
    adjusts_for_baseline: ClassVar[bool] = False
    keeps_incomplete_units: ClassVar[bool] = False  # unless the job says otherwise
    works_on_readings: ClassVar[bool] = False
    backtests_cheaply: ClassVar[bool] = False  # can be refitted from moments on a shorter window

    @property
    def uses_surrogates(self) -> bool:
        return self.needs != "effects"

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
        """How many units of an arm the model wants to see, if it needs units."""
        return 0

    def prepare(self, arms: list[Units], design: Design) -> list[Units]:
        """Work on the units that is done once, and not in each replicate."""
        return arms

    def fit(self, sample: Sample, design: Design) -> Forecaster:
        """A model that chooses nothing on the whole sample is its own forecaster."""
        assert isinstance(self, Forecaster)
        return self

    def refusal(self, reason: str) -> InvalidError:
        return InvalidError("model_not_applicable", f'The model "{self.name}" {reason}')


def lead_over_reached(arm: Arm, design: Design) -> Array:
    """How far the outcome of all the units at T_E lies above that of the units that reached it: (replicates, 1).

    A model of unit rows sees only the latter, and carries this forward.
    """
    if arm.group.buckets.gaps is None:
        return np.zeros((1, 1))
    return np.asarray(design.observed_outcome(arm.mean) - design.observed_outcome(arm.reached_mean))[:, -1:]


def by_arm(values: list[Any]) -> dict[str, Any]:
    return dict(zip(("control", "treated"), values, strict=True))
