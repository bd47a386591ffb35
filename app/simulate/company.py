"""A simulated company's experiments, as its platform would log them."""

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from app.stats.arrays import Array

MEAN, STD, FADING_DAYS, DAILY_USERS = 2, 4.0, 5, 20_000


def daily_lifts(lift: float, lasting: float = 1, days: int = 30) -> Array:
    return np.asarray(lift * (lasting + (1 - lasting) * np.exp(-np.arange(days) / FADING_DAYS)))


def readouts(rng: Generator, name: str, lifts: Array) -> pa.Table:
    """Each day brings new users, whose lift is that day's. A reading covers all the users so far."""
    day, tables = np.arange(1, len(lifts) + 1), []
    for arm, own in (("control", 0 * lifts), ("treatment", lifts)):
        means = rng.normal(MEAN * (1 + own), STD / np.sqrt(DAILY_USERS)).cumsum() / day
        constants = {"experiment": name, "arm": arm, "metric": "y", "variance": STD**2}
        columns = {column: np.full(len(day), value) for column, value in constants.items()}
        tables.append(pa.table(columns | {"period": day, "units": DAILY_USERS * day, "mean": means}))
    return pa.concat_tables(tables)


def history(
    rng: Generator, count: int = 40, size: float = 0.1, null_share: float = 0.5, lasting: float = 1
) -> pa.Table:
    lifts = rng.normal(0, size, count) * (rng.random(count) >= null_share)
    return pa.concat_tables(readouts(rng, f"e{index}", daily_lifts(lift, lasting)) for index, lift in enumerate(lifts))
