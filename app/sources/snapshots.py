"""Answers a need from snapshots. Whatever is asked, they can give only the readings and the units in them."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from app.sources.description import Description
from app.sources.need import Need
from app.sources.summary import Census, Summary
from app.stats.data.readings import Readings
from app.steps import Executor
from app.storage import arrow
from app.storage.readings import FOLDER, NAME, Reading


@dataclass(frozen=True)
class SnapshotSource:
    dataset: Description

    def summarise(self, need: Need, executor: Executor, label: str) -> Summary:
        wanted = {query.population: query.population.readings for query in need.queries if query.population.readings}
        by_metric = {each.metric: each for each in read_readings(executor, self.dataset)} if wanted else {}
        summary = Summary()
        for population, (metric, last) in wanted.items():
            readings = by_metric[metric].until(last)
            # The arms' sizes are those of the latest reading that has them all.
            whole = readings.units[:, np.isfinite(readings.units).all(axis=0)]
            units = whole[:, -1:].astype(int) if whole.size else np.zeros((len(whole), 1), int)
            summary += Summary(censuses=[(population, Census(units, units))], readings=[(population, readings)])
        return summary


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
