"""The surrogate index of Athey, Chetty, Imbens and Kang."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.errors import Notice, spec_field
from app.stats.data.design import Design
from app.stats.data.paths import Paths
from app.stats.data.sample import Sample
from app.stats.models.base import Diagnosis, Forecaster, Model


@dataclass(frozen=True, kw_only=True)
class SurrogateIndex(Model, Forecaster):
    """y_{T_E+d} = a_d + B_d·(m_{T_E−L+1}, …, m_{T_E}, x) in both arms, for the metrics' means m and the covariates' x.

    The coefficients are those of least squares on untreated history.
    """

    name: Literal["surrogate_index"] = "surrogate_index"
    history_dataset_id: str | None = None
    lags: int | None = None

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        lags = self.lags or max(1, min(observed, history - (horizon - observed)))
        if lags > observed:
            raise self.refusal(f"cannot have {lags} lags with {observed} observed periods. Lower {spec_field('lags')}.")
        if history < (needed := lags + horizon - observed):
            raise self.refusal(
                f"needs {needed} periods of untreated history to reach the horizon, and there are {history}. Upload "
                f"more pre-periods, name a {spec_field('history_dataset_id')}, or choose a nearer horizon."
            )
        return replace(self, lags=lags)

    def history_periods(self, observed: int, horizon: int) -> int:
        return (self.lags or observed) + horizon - observed

    def first_period(self, observed: int, horizon: int) -> int:
        return 1 if self.history_dataset_id else 1 - self.history_periods(observed, horizon)

    def regressors(self, design: Design) -> int:
        return 0 if self.history_dataset_id else len(design.inputs(1, self.lags or design.observed))

    def predict_both(self, sample: Sample, design: Design) -> Paths:
        lags, past = self.lags or design.observed, design.history or design
        history = sample.history.moments if sample.history else sample.pooled
        later = past.columns[lags : lags + design.steps, : design.outcome_width]
        index = history.regress(later.ravel(), on=past.inputs(past.first, past.first + lags - 1))
        window = design.inputs(design.observed - lags + 1, design.observed)
        control, treated = (np.reshape(index(arm.mean[:, window]), (-1, *later.shape)) for arm in sample.arms)
        return Paths(design.outcome(control), design.outcome(treated))

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        message = (
            f"The surrogate index gives the effect of a treatment that stops after period {design.observed}, "
            "not of one that stays on."
        )
        return Diagnosis(notices=[Notice("treatment_stops", message)])
