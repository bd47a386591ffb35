"""The longitudinal surrogate model: the chain of knots over cells, with no linearity."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from app.errors import Notice, spec_field
from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.sample import Arm, Sample, Units
from app.stats.models.base import Diagnosis, by_arm, lead_over_reached
from app.stats.models.binning import bin_codes, cell_codes
from app.stats.models.knots import Knotted

UNITS_PER_CELL = 5  # with fewer, the cell means are noise
DEFAULT_UNITS_PER_CELL = 25
MOST_BINS = 20


@dataclass(frozen=True, kw_only=True)
class Longitudinal(Knotted):
    """y_{k+d} = Σ_c P(cell c at knot k) · E[y_d | cell c at period 0], over cells of discrete or binned surrogates.

    The cells' shares move from knot to knot by the transitions seen from period 0.
    """

    name: Literal["longitudinal"] = "longitudinal"
    bins: int | None
    max_units: int

    needs: ClassVar = "units"
    default_replicates: ClassVar[int] = 200

    def unit_limit(self) -> int:
        return self.max_units

    def prepare(self, arms: list[Units], design: Design) -> list[Units]:
        values = np.concatenate([units.values for units in arms])
        smallest = min(len(units.values) for units in arms)
        choices = [self.bins] if self.bins else [MOST_BINS, 12, 8, 6, 5, 4, 3, 2]
        for bins in choices:
            variables = [bin_codes(values[:, columns], bins) for columns in design.columns.T]
            variables += [bin_codes(values[:, [column]], bins) for column in design.covariates]
            cells = cell_codes(variables)
            count = int(cells.max()) + 1
            if count * DEFAULT_UNITS_PER_CELL <= smallest:
                break
        if count * UNITS_PER_CELL > smallest:
            raise self.refusal(
                f"has too many cells: {count:,} with {bins} bins, for an arm of {smallest:,} units. Use fewer "
                f"{spec_field('bins')}, surrogates or covariates."
            )
        outcome = design.columns[:, : design.outcome_width].ravel()
        own_cells = np.split(cells, np.cumsum([len(units.values) for units in arms])[:-1])
        return [
            replace(units, values=units.values[:, outcome], columns=outcome, cells=np.asfortranarray(own))
            for units, own in zip(arms, own_cells, strict=True)
        ]

    def predict(self, arm: Arm, design: Design) -> Array:
        paths = np.array([self._chain(arm.units, weights, design)[0] for weights in arm.weights])
        return np.asarray(design.outcome(paths) + lead_over_reached(arm, design))

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        unseen = [self._chain(arm.units, arm.weights[0], design)[1] for arm in sample.arms]
        message = (
            f"At a knot, up to {max(unseen):.1%} of an arm's units are in a cell that none of its units was in at "
            "period 0. They are taken to go on like the arm's average unit."
        )
        cells = max(int(arm.units.cells.max()) for arm in sample.arms) + 1
        figures = {"cells": cells, "unseen_share": by_arm(unseen)}
        return Diagnosis(figures, [Notice("unseen_cells", message)] if max(unseen) else [])

    def _chain(self, units: Units, bucket_weights: Array, design: Design) -> tuple[Array, float]:
        """Reweight the units so that period 0 looks like the knot; their later periods are then the forecast."""
        weights = bucket_weights[units.bucket]
        weights = divide(weights, weights.sum())
        origin, size = units.cells[:, 0], int(units.cells.max()) + 1
        at_origin = np.bincount(origin, weights, size)
        legs = self.legs(design)
        at_knot = np.bincount(units.cells[:, legs[0][0]], weights, size)
        path, unseen = [], []
        for _, gap in legs:
            unseen.append(float(at_knot[at_origin == 0].sum()))
            standing_in = weights * (divide(at_knot, at_origin, otherwise=0)[origin] + unseen[-1])
            path.append((standing_in @ units.values).reshape(-1, design.outcome_width)[1 : gap + 1])
            at_knot = np.bincount(units.cells[:, gap], standing_in, size)
        return np.concatenate(path)[-design.steps :], max(unseen)
