"""The sliding window with nearest neighbours in place of a regression."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from app.errors import Notice, quote_all
from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.sample import Arm, Sample
from app.stats.models.base import Diagnosis, Forecaster, lead_over_reached
from app.stats.models.linear import Windowed
from app.stats.models.recursion import roll_forward

# Squared distances this close are tied, whatever rounding did to them. The scale is unit variance.
TIE = 1e-9
NEIGHBOUR_CELLS = 2_000_000
COARSE = 5


@dataclass(frozen=True, kw_only=True)
class Knn(Windowed, Forecaster):
    """s_{i,t} = the mean of s_{j,T_E} over the k units j whose periods before T_E are nearest to i's before t.

    All units tied with the k-th count.
    """

    name: Literal["knn"] = "knn"
    k: int
    max_units: int

    needs: ClassVar = "units"
    default_replicates: ClassVar[int] = 50

    def unit_limit(self) -> int:
        return self.max_units

    def regressors(self, design: Design) -> int:
        return self.k

    def predict(self, arm: Arm, design: Design) -> Array:
        # One centre and scale per metric, so that they stay right as the window slides.
        centre, std = arm.units.values.mean(axis=0), arm.units.values.std(axis=0)
        centre[design.columns] = centre[design.columns].mean(axis=0)
        std[design.columns] = np.sqrt((std[design.columns] ** 2).mean(axis=0))
        std[std <= 1e-14 * np.abs(centre)] = 1
        values = (arm.units.values - centre) / std
        last = design.at(design.observed)
        paths = [self._roll(values, weights[arm.units.bucket], design) for weights in arm.weights]
        return np.asarray(design.outcome(np.array(paths) * std[last] + centre[last]) + lead_over_reached(arm, design))

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        latest = sample.treated.units.values[:, design.at(design.observed)]
        coarse = [name for name, values in zip(design.metrics, latest.T, strict=True) if 1 < len(set(values)) <= COARSE]
        message = (
            f"Few values occur in {quote_all(coarse)}. A predicted mean falls between them and is matched to the "
            'nearest, which biases every period after the first forecast one. Prefer "longitudinal" or "linear".'
        )
        return Diagnosis(notices=[Notice("coarse_surrogates", message)] if coarse and design.steps > 1 else [])

    def _roll(self, values: Array, weights: Array, design: Design) -> Array:
        values, weights = values[weights > 0], weights[weights > 0]
        if not len(values):
            return np.full((design.steps, len(design.metrics)), np.nan)
        step = _NeighbourMeans(values[:, self.inputs(design)], values[:, design.at(design.observed)], weights, self.k)
        paths = roll_forward(step, values[:, self.start(design)], values[:, design.covariates], design.steps)
        means: Array = np.average(paths, axis=0, weights=weights)
        return means


class _NeighbourMeans:
    """Identical rows are searched once, which is what makes counts, with their many ties, fast."""

    def __init__(self, inputs: Array, outputs: Array, weights: Array, k: int) -> None:
        from sklearn.neighbors import NearestNeighbors  # takes a second to import, and few jobs need it

        points, point_of_row = _distinct_rows(inputs)
        self._k = k
        self._weights = np.bincount(point_of_row, weights)
        self._totals = np.column_stack([np.bincount(point_of_row, weights * output) for output in outputs.T])
        self._index = NearestNeighbors(algorithm="kd_tree" if points.shape[1] <= 5 else "brute").fit(points)

    def __call__(self, inputs: Array) -> Array:
        queries, query_of_row = _distinct_rows(inputs)
        means = np.empty((len(queries), self._totals.shape[1]))
        pending, reach = np.arange(len(queries)), self._k + 4
        while len(pending):
            reach = min(reach, len(self._weights))
            still_tied = []
            for rows in np.array_split(pending, 1 + len(pending) * reach // NEIGHBOUR_CELLS):
                distance, neighbour = self._index.kneighbors(queries[rows], reach)
                kth = (self._weights[neighbour].cumsum(axis=1) < self._k).sum(axis=1).clip(max=reach - 1)
                counts = distance**2 <= np.take_along_axis(distance, kth[:, None], axis=1) ** 2 + TIE
                total = np.einsum("rn,rnm->rm", counts, self._totals[neighbour])
                means[rows] = divide(total, (counts * self._weights[neighbour]).sum(axis=1, keepdims=True))
                still_tied.append(rows[counts[:, -1] & (reach < len(self._weights))])
            pending, reach = np.concatenate(still_tied), reach * 4
        return means[query_of_row]


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    packed = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, position = np.unique(packed, return_index=True, return_inverse=True)
    return rows[first], position
