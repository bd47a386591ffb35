"""Compares one arm's outcome in two periods, among units that stood alike before each.

Rows are cut into cells at medians, which is exact matching where values are few. What differences are left
inside a cell are removed by a regression there, on each variable and its square.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from app.stats.arrays import Array, divide
from app.stats.checks.base import RESOLUTION
from app.stats.checks.stability import TransitionRegression

MOST_CELLS = 64
FEWEST_PER_PERIOD = 10
ROWS_PER_VARIABLE = 12
COLLINEAR = 1e-9


@dataclass(frozen=True)
class Gap:
    """The later period's mean outcome minus the earlier's."""

    estimate: float
    std_error: float  # clustered
    # What the squares changed. The error that is left is taken to be no larger, and is never called a violation.
    allowance: float
    freedom: float

    @property
    def statistic(self) -> float:
        return self.estimate / float(np.hypot(self.std_error, self.allowance))

    @property
    def p_value(self) -> float:
        return float(2 * stdtr(self.freedom, -abs(self.statistic)))

    def __sub__(self, other: "Gap") -> "Gap":
        return Gap(
            self.estimate - other.estimate,
            float(np.hypot(self.std_error, other.std_error)),
            float(np.hypot(self.allowance, other.allowance)),
            min(self.freedom, other.freedom),
        )


@dataclass(frozen=True)
class Matched:
    overall: Gap  # the cells' gaps, weighted by the pairs that each could form
    cells: list[Gap]
    pairs: int


@dataclass(frozen=True)
class MatchedArm:
    label: str
    by_periods: dict[tuple[int, int], Matched]  # only where some cell holds enough of both periods


def cells_of(state: Array) -> Iterator[Array]:
    """Split rows at the median of each variable in turn, for as long as both halves stay large enough."""
    variables, size = state.shape
    fewest = max(6 * FEWEST_PER_PERIOD, ROWS_PER_VARIABLE * variables, size // (2 * MOST_CELLS) + 1)
    pending = [(np.arange(size), 0)]
    while pending:
        rows, turn = pending.pop()
        for variable in np.arange(turn, turn + variables * (len(rows) >= 2 * fewest)) % variables:
            values = state[variable].take(rows)
            median = np.partition(values, len(rows) // 2)[len(rows) // 2]
            low = min(values < median, values <= median, key=lambda side: abs(2 * np.count_nonzero(side) - len(rows)))
            if fewest <= np.count_nonzero(low) <= len(rows) - fewest:
                pending += [(rows[low], variable + 1), (rows[~low], variable + 1)]
                break
        else:
            yield rows


def match_periods(
    values: Array, clusters: Array, regression: TransitionRegression, pair: tuple[int, int], std: float
) -> Matched | None:
    """One arm's `values` (columns × units) in a pair of periods. `clusters` numbers what was randomised."""
    design, lag = regression.design, regression.lag
    state = np.hstack([values[np.r_[design.at(t - lag)[regression.metrics], design.covariates]] for t in pair])
    outcome = np.concatenate([regression.outcome @ values[design.at(t)[: design.outcome_width]] for t in pair])
    return match(state, outcome, np.tile(clusters, 2), std)


def match(state: Array, outcome: Array, cluster: Array, std: float) -> Matched | None:
    """Each array holds the units for the earlier period, then the same units for the later."""
    units, floor = len(outcome) // 2, RESOLUTION * std
    clusters = int(cluster.max(initial=0)) + 1
    gaps, weights, curvature = [], [], []
    influence, rows_used, fitted = np.zeros(clusters), 0, 0
    for rows in cells_of(state):
        earlier = int(np.searchsorted(rows, units))
        pairs = min(earlier, len(rows) - earlier)
        if pairs < FEWEST_PER_PERIOD:
            continue
        estimate, straight, contrast, residual, rank = _fit(state.take(rows, axis=1), outcome[rows], earlier)
        members, member = np.unique(cluster[rows], return_inverse=True)
        if len(members) < FEWEST_PER_PERIOD or len(rows) < 3 * rank:
            continue
        by_cluster = np.bincount(member, contrast * residual)
        # The larger of two variances, as a few rows that drew no rare value look too certain.
        variance = max(by_cluster @ by_cluster, (contrast @ contrast) * (residual @ residual) / len(rows))
        error = float(np.sqrt(variance * len(rows) / (len(rows) - rank)))
        gaps.append(Gap(estimate, error, max(abs(estimate - straight), floor), min(pairs, len(members)) - 1))
        weights.append(pairs)
        curvature.append(estimate - straight)
        influence[members] += pairs * by_cluster
        rows_used, fitted = rows_used + len(rows), fitted + rank
    if not gaps:
        return None
    groups = max(int(np.count_nonzero(influence)), FEWEST_PER_PERIOD)
    correction = groups / (groups - 1) * (rows_used - 1) / (rows_used - fitted)
    overall = Gap(
        float(np.average([gap.estimate for gap in gaps], weights=weights)),
        float(np.sqrt(correction * influence @ influence) / sum(weights)),
        max(abs(float(np.average(curvature, weights=weights))), floor),
        min(groups, sum(weights)) - 1,
    )
    return Matched(overall, gaps, sum(weights))


def _fit(state: Array, outcome: Array, earlier: int) -> tuple[float, float, Array, Array, int]:
    """The period's coefficient with and without the squares, its weight on each row, the residuals, the rank."""
    state = state - state[:, :1]
    state -= state.mean(axis=1, keepdims=True)
    state *= divide(np.ones(1), np.sqrt((state**2).mean(axis=1)), otherwise=0)[:, None]
    within = np.vstack([state, state**2, outcome - outcome[0]])
    means = [part.mean(axis=1) for part in np.split(within, [earlier], axis=1)]
    within[:, :earlier] -= means[0][:, None]
    within[:, earlier:] -= means[1][:, None]
    step, gram = means[1] - means[0], within @ within.T

    def inverse(width: int) -> tuple[Array, int]:
        values, vectors = np.linalg.eigh(gram[:width, :width])
        kept = values > COLLINEAR * len(outcome)
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())

    linear = len(state)
    straight = step[-1] - step[:linear] @ inverse(linear)[0] @ gram[:linear, -1]
    full, rank = inverse(2 * linear)
    slopes = full @ gram[:-1, -1]
    later = len(outcome) - earlier
    contrast = np.repeat([-1 / earlier, 1 / later], [earlier, later]) - step[:-1] @ full @ within[:-1]
    return step[-1] - step[:-1] @ slopes, straight, contrast, within[-1] - slopes @ within[:-1], rank + 2
