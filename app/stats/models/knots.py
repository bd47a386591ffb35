"""The paper's chains: jump from knot to knot with maps learnt from period 0."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from app.errors import spec_field
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.sample import Arm, Sample
from app.stats.models.base import Diagnosis, Forecaster, Model, by_arm
from app.stats.models.recursion import explosion, spectral_radius


@dataclass(frozen=True, kw_only=True)
class Knotted(Model, Forecaster):
    knots: list[int] | None = None

    def resolved(self, observed: int, horizon: int, history: int) -> Model:
        knots = sorted({knot for knot in self.knots or range(observed, horizon, observed) if knot < horizon})
        for start, end in pairwise([0, *knots, horizon]):
            if end - start > observed:
                raise self.refusal(
                    f"cannot jump from period {start} to {end} with {observed} observed periods. Add knots between."
                )
        model = replace(self, knots=knots)
        needed = 1 - model.first_period(observed, horizon)
        if history < needed:
            wanted = "period 0" if needed == 1 else f"{needed} periods of history (from period {1 - needed} to 0)"
            raise self.refusal(
                f"needs the outcome in {wanted}, before the treatment, and the data have {history or 'none'}. "
                'Upload those periods, or use "linear".'
            )
        return model

    def first_period(self, observed: int, horizon: int) -> int:
        return 0

    def legs(self, design: Design) -> list[tuple[int, int]]:
        """Each knot with the distance to the next, or to the horizon."""
        return [(start, end - start) for start, end in pairwise([*(self.knots or ()), design.horizon])]


@dataclass(frozen=True, kw_only=True)
class LinearKnots(Knotted):
    """Per arm, m_{k+d} = a_d + B_d·m_k + C_d·x from each knot k, for the metrics' means m and the covariates' x.

    The coefficients are those of least squares of period d on period 0.
    """

    name: Literal["linear_knots"] = "linear_knots"
    stratify: bool | str | list[str] = False

    def strata(self, covariates: list[str]) -> list[str]:
        if self.stratify is True and not covariates:
            raise self.refusal(f"has nothing to stratify on. List {spec_field('covariates')} in the job.")
        if isinstance(self.stratify, bool):
            return covariates if self.stratify else []
        return [self.stratify] if isinstance(self.stratify, str) else self.stratify

    def regressors(self, design: Design) -> int:
        return len(design.inputs(0, 0))

    def predict(self, arm: Arm, design: Design) -> Array:
        strata = self._strata(arm, design)
        total = sum(part.count[:, None, None] * self._chain(part, design) for part in strata)
        return design.outcome(total / arm.count[:, None, None])

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        longest = design.at(max(gap for _, gap in self.legs(design)))
        radii = [
            max(
                spectral_radius(part.moments.regress(longest, on=design.inputs(0, 0)), len(longest))
                for part in self._strata(arm, design)
            )
            for arm in sample.arms
        ]
        return Diagnosis({"spectral_radius": by_arm(radii)}, explosion(max(radii), len(self.legs(design))))

    def _strata(self, arm: Arm, design: Design) -> list[Arm]:
        stratum = arm.group.buckets.strata % design.strata
        return [arm.only(stratum == value) for value in np.unique(stratum)]

    def _chain(self, arm: Arm, design: Design) -> Array:
        jump = arm.moments.regress(design.span(1, design.observed), on=design.inputs(0, 0))
        legs = self.legs(design)
        state, fixed = arm.mean[:, design.at(legs[0][0])], arm.mean[:, design.covariates]
        path = []
        for _, gap in legs:
            path.append(jump(np.hstack([state, fixed])).reshape(len(state), design.observed, -1)[:, :gap])
            state = path[-1][:, -1]
        return np.concatenate(path, axis=1)[:, -design.steps :]
