"""The appendix's linear additive model."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from app.errors import Notice
from app.stats.data.design import Design
from app.stats.data.paths import Paths
from app.stats.data.sample import Sample
from app.stats.models.base import Diagnosis
from app.stats.models.knots import Knotted


@dataclass(frozen=True, kw_only=True)
class Additive(Knotted):
    """A long treatment as the sum of short ones, each carried forward as untreated history suggests.

    effect_t = d_{t−k} + Σ_j G_{t−k_j}·d_{k_j − k_{j−1}}, over the knots k_j before t, of which k is the last.
    d_s is the observed effect on the metrics in period s, and G_l the slopes of period 0's outcome on period −l.
    """

    name: Literal["additive"] = "additive"

    def first_period(self, observed: int, horizon: int) -> int:
        return (self.knots or [observed])[0] - horizon

    def regressors(self, design: Design) -> int:
        return len(design.inputs(0, 0))

    def predict_both(self, sample: Sample, design: Design) -> Paths:
        history = sample.pooled
        width, metrics = design.outcome_width, len(design.metrics)
        carry = {
            lag: history.regress(design.at(0)[:width], on=design.inputs(-lag, -lag))
            for lag in range(1, 1 - design.first)
        }
        difference = sample.treated.mean - sample.control.mean
        control, treated = [], []
        for period in range(design.observed + 1, design.horizon + 1):
            knots = [knot for knot in self.knots or () if knot < period]
            effect = difference[:, design.at(period - knots[-1])[:width]]
            for start, end in pairwise([0, *knots]):
                left_behind = difference[:, None, design.at(end - start)]
                effect = effect + (left_behind @ carry[period - end].slopes[:, :metrics])[:, 0]
            control.append(carry[period - knots[0]](sample.control.mean[:, design.inputs(knots[0], knots[0])]))
            treated.append(control[-1] + effect)
        return Paths(design.outcome(np.stack(control, axis=1)), design.outcome(np.stack(treated, axis=1)))

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        message = (
            "The additive model adds up the effects of short treatments. The paper found that it overshoots, "
            "as it must when an effect wears off, and advises against it in most settings."
        )
        return Diagnosis(notices=[Notice("additive_overshoots", message)])
