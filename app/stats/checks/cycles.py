"""Looks for a billing cycle: a unit's value tells more about its value a cycle later than about those in between."""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.buckets import Buckets

SHORTEST, MOST_PERIODS, MOST_CELLS = 3, 100, 2_000_000
# The correlation a cycle apart must pass each nearer one by this much, be twice as large, and be clear of chance.
EXCESS, STD_ERRORS = 0.04, 3.5
# People keep to their weekdays too, but less strictly than a bill does, and the busy ones come on other days as well.
HABIT, OTHER_DAYS = 0.75, 0.01


def cycle_of(arms: Sequence[Buckets], columns: Array, week: int | None) -> int | None:
    """The cycle's length in periods. `columns` are one metric's periods in order, and `week` is a week's length."""
    columns = columns[:MOST_PERIODS]
    if len(columns) <= SHORTEST:
        return None
    lags = range(1, len(columns))
    products, squares = [], np.zeros(len(columns))
    for arm in arms:
        # A share of the buckets is enough for a long window, and keeps the memory small.
        cross = arm.only(np.arange(len(arm)) % (1 + len(arm) * len(columns) ** 2 // MOST_CELLS) == 0).cross(columns)
        products.append(np.column_stack([np.trace(cross, lag, 1, 2) for lag in lags]))
        squares += np.einsum("bii->i", cross).clip(0)
    spread = np.array([np.sqrt(squares[lag:] * squares[:-lag]).sum() for lag in lags])
    # Each bucket's part of each lag's correlation. Their scatter keeps one heavy spender from making a cycle.
    parts = divide(np.concatenate(products), spread, otherwise=0)
    correlations = parts.sum(axis=0)
    for lag in lags[SHORTEST - 1 :]:
        rival = correlations[: lag - 2].argmax()  # A month is 4 weeks or 5, so the lag just before is no rival.
        peak, nearer = correlations[lag - 1], max(correlations[rival], 0)
        noise = (parts[:, lag - 1] - parts[:, rival]).std() * np.sqrt(len(parts))
        is_habit = week and lag % week == 0 and (peak < HABIT or correlations[: lag - 2].mean() > OTHER_DAYS)
        if peak - nearer > max(EXCESS, nearer, STD_ERRORS * noise) and not is_habit:
            return lag
    return None
