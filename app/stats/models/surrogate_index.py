"""The surrogate index of Athey, Chetty, Imbens and Kang."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.errors import Notice
from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.models.base import Diagnosis, Model
from app.stats.sample import Sample


class SurrogateIndex(Model):
    """Learn later outcomes from earlier metrics on untreated history, and apply that to both arms."""

    name: Literal["surrogate_index"] = "surrogate_index"
    history_dataset_id: str | None = Field(
        None, description="A dataset whose control arm is the history. Default: this one's pre-periods."
    )
    lags: int | None = Field(None, ge=1, description="Periods in the index. Default: all that the history allows.")

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        lags = self.lags or max(1, min(observed, history - (horizon - observed)))
        if lags > observed:
            raise self.refusal(f'cannot have {lags} lags with {observed} observed periods. Lower "lags".')
        if history < (needed := lags + horizon - observed):
            raise self.refusal(
                f"needs {needed} periods of untreated history to reach the horizon, and there are {history}. "
                'Upload more pre-periods, name a "history_dataset_id", or choose a nearer horizon.'
            )
        return self.model_copy(update={"lags": lags})

    def history_periods(self, observed: int, horizon: int) -> int:
        return (self.lags or observed) + horizon - observed

    def first_period(self, observed: int, horizon: int) -> int:
        return 1 if self.history_dataset_id else 1 - self.history_periods(observed, horizon)

    def regressors(self, design: Design) -> int:
        return 0 if self.history_dataset_id else len(design.inputs(1, self.lags or design.observed))

    def forecast(self, sample: Sample, design: Design) -> list[Array]:
        lags, past = self.lags or design.observed, design.history or design
        history = (
            sample.history.moments if sample.history else sample.control.moments.pooled_with(sample.treated.moments)
        )
        later = past.columns[lags : lags + design.steps, : design.outcome_width]
        index = history.regress(later.ravel(), on=past.inputs(past.first, past.first + lags - 1))
        window = design.inputs(design.observed - lags + 1, design.observed)
        return [design.outcome(np.reshape(index(arm.mean[:, window]), (-1, *later.shape))) for arm in sample.arms]

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        message = (
            f"The surrogate index gives the effect of a treatment that stops after period {design.observed}, "
            "not of one that stays on."
        )
        return Diagnosis(notices=[Notice("treatment_stops", message)])
