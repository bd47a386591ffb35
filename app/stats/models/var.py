"""The paper's time-series baseline: a vector autoregression on each arm's means."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.errors import Notice, spec_field
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.moments import RANK_TOLERANCE, LinearMap
from app.stats.data.sample import Arm, Sample
from app.stats.models.base import Diagnosis, Forecaster, Model, by_arm
from app.stats.models.baselines import Constant
from app.stats.models.recursion import explosion, roll_forward, spectral_radius

ORDER_FOR_ALL_VARIABLES = 5


@dataclass(frozen=True, kw_only=True)
class Var(Model, Forecaster):
    """m_t = a + B_1·m_{t−1} + … + B_L·m_{t−L}, by least squares across the periods of each arm's means m."""

    name: Literal["var"] = "var"
    lags: int | None = None

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        if self.lags and self.lags >= observed:
            raise self.refusal(
                f"cannot have {self.lags} lags with {observed} observed periods. Lower {spec_field('lags')}."
            )
        return replace(self, lags=observed - 2 if self.lags is None else self.lags)

    def predict(self, arm: Arm, design: Design) -> Array:
        if not self.lags:
            return Constant().predict(arm, design)
        step, window = self._autoregression(arm, design, self.lags)
        return design.outcome(roll_forward(step, window, window[:, :0], design.steps))

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        if not self.lags:
            return Diagnosis(notices=[Notice("var_is_constant", 'Of order 0, "var" is the same as "constant".')])
        names = [design.metrics[index] for index in _variables(design, self.lags)]
        radii = [
            spectral_radius(self._autoregression(arm, design, self.lags)[0], self.lags * len(names))
            for arm in sample.arms
        ]
        notices = explosion(max(radii), design.steps)
        unknowns, equations = 1 + self.lags * len(names), design.observed - self.lags
        if unknowns >= equations:
            message = (
                f"The autoregression has {unknowns} coefficients for each variable and only {equations} periods to "
                "fit them on, so it takes the smallest that fit exactly. Treat it as a baseline only."
            )
            notices.append(Notice("underdetermined_fit", message))
        return Diagnosis({"variables": names, "spectral_radius": by_arm(radii)}, notices)

    def _autoregression(self, arm: Arm, design: Design, order: int) -> tuple[LinearMap, Array]:
        series = arm.mean[:, design.columns[:, _variables(design, order)]]
        windows = np.stack([series[:, end - order : end] for end in range(order, design.observed + 1)], axis=1)
        windows = windows.reshape(*windows.shape[:2], -1)
        inputs = np.concatenate([np.ones_like(windows[:, :-1, :1]), windows[:, :-1]], axis=2)
        coefficients = np.linalg.pinv(inputs, rtol=RANK_TOLERANCE) @ series[:, order:]
        return LinearMap(np.zeros(1), coefficients[:, 1:], coefficients[:, 0]), windows[:, -1]


def _variables(design: Design, order: int) -> list[int]:
    """The outcome, and for a low order only a seeded pick of order − 1 surrogates."""
    others = np.random.default_rng(design.seed).permutation(range(design.outcome_width, len(design.metrics)))
    picked = others if order >= ORDER_FOR_ALL_VARIABLES else others[: order - 1]
    return [*range(design.outcome_width), *sorted(map(int, picked))]
