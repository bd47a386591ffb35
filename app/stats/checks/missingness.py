"""Whether the units that lack values are like those that have them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.errors import Notice
from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.profiles import ColumnSummary, outcome_and_scores
from app.stats.data.sample import Pair

LEVEL = 0.005
MATERIAL = 0.5  # standard errors of the effect


class Moved(NamedTuple):
    period: int
    shift: float


def moved_by_dropping(kept: list[ColumnSummary], everyone: list[ColumnSummary], ratio: bool) -> Moved | None:
    """Where the effect among the units that are kept differs most clearly from that among all, if it does.

    Each list holds the control's outcome and the treated arm's, in the same buckets.
    """
    shift, noise, error = np.zeros((3, 1))
    for sign, own, whole in zip((-1, 1), kept, everyone, strict=True):
        own_mean, own_scores = outcome_and_scores(own, ratio)
        whole_mean, whole_scores = outcome_and_scores(whole, ratio)
        shift = shift + sign * (own_mean - whole_mean)
        noise = noise + ((own_scores - whole_scores) ** 2).sum(axis=1)
        error = error + (own_scores**2).sum(axis=1)
    clarity = np.nan_to_num(divide(np.abs(shift), np.sqrt(noise))) * (np.abs(shift) > MATERIAL * np.sqrt(error))
    worst = int(clarity.argmax())
    return Moved(worst + 1, float(shift[worst])) if clarity[worst] > _critical(len(clarity)) else None


def cohorts_differ(pair: Pair, design: Design) -> list[Notice]:
    """Compares the effect in period 1 between the units that reached T_E and the rest."""
    columns = design.at(1)[: design.outcome_width]
    effects, variance = np.zeros(2), 0.0
    for sign, arm in zip((-1, 1), pair.whole().arms, strict=True):
        buckets = arm.group.buckets
        if buckets.gaps is None or min(buckets.reached_units, buckets.units - buckets.reached_units) < 30:
            return []
        reached = buckets.gaps.sums[:, columns] + np.outer(buckets.gaps.count, buckets.centre[columns])
        parts = (reached, buckets.gaps.count), (buckets.totals(columns) - reached, buckets.count - buckets.gaps.count)
        (first, first_scores), (rest, rest_scores) = (_mean(*part, arm.weights[0]) for part in parts)
        effects += sign * np.array([first, rest])
        variance += ((first_scores - rest_scores) ** 2).sum()
    if not abs(effects[0] - effects[1]) > _critical(1) * np.sqrt(variance) > 0:
        return []
    message = (
        f"In period 1 the effect was {effects[0]:+.3g} among the units that have reached period {design.observed}, and "
        f"{effects[1]:+.3g} among the rest. The later periods rest on the first group, and may not hold for all."
    )
    return [Notice("cohorts_differ", message)]


def _mean(sums: Array, count: Array, weights: Array) -> tuple[float, Array]:
    """The outcome and each bucket's pull on it, from the buckets' sums of its one or two metrics."""
    numerator, denominator = weights * sums[:, 0], weights * (sums[:, 1] if sums.shape[1] == 2 else count)
    mean = divide(numerator.sum(), denominator.sum())
    return float(mean), divide(numerator - mean * denominator, denominator.sum())


def _critical(tests: int) -> float:
    return float(ndtri(1 - LEVEL / tests / 2))
