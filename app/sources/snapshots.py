"""A dataset of snapshots, as arrays."""

from itertools import groupby

import numpy as np

from app.sources.description import Description
from app.stats.data.readings import Readings
from app.steps import Executor
from app.storage import arrow
from app.storage.readings import FOLDER, NAME, Reading


def read_readings(executor: Executor, dataset: Description) -> list[Readings]:
    """One for each experiment and metric. An experiment's metrics share their arms and periods."""
    table = arrow.load(executor.store(dataset.id).get(FOLDER, [NAME])[NAME])
    stored = map(Reading, *(table[name].to_pylist() for name in Reading._fields))
    found = []
    for experiment, own in groupby(stored, key=lambda each: each.experiment):
        readings = list(own)
        arms = list(dict.fromkeys(each.arm for each in readings))
        shape = 3, len(arms), max(each.period for each in readings)
        figures = {metric: np.full(shape, np.nan) for metric in sorted({each.metric for each in readings})}
        for each in readings:
            figures[each.metric][:, arms.index(each.arm), each.period - 1] = each.units, each.mean, each.variance
        found += [Readings(experiment, metric, arms, *arrays) for metric, arrays in figures.items()]
    return found
