"""Learns from a sample of a table's units how to fill its blanks."""

from dataclasses import dataclass

import numpy as np

from app.sources.bucketing import shares_within
from app.sources.columns import Column, Noise, Series
from app.sources.description import Description
from app.sources.need import Table, UnitSample
from app.sources.summary import Census, Rows
from app.stats.arrays import Array, divide
from app.stats.data.imputation import Imputer, Timeline

# Of each arm. The scan's residuals correct what a sample gets wrong, so more would gain little.
LEARNING_UNITS, LEARNING_CELLS = 20_000, 2_000_000


def anchor_positions(table: Table) -> Array:
    return np.array([table.columns.index(column) for column in table.anchor])


def learning_units(table: Table) -> int:
    width = sum(not isinstance(column, Noise) for column in table.columns)
    return min(LEARNING_UNITS, LEARNING_CELLS // width) if table.anchor else 0


@dataclass(frozen=True)
class Lesson:
    """The units that reached the last period can be very few, so they are sampled apart."""

    table: Table
    everyone: Census
    reached: Census

    @property
    def samples(self) -> list[UnitSample]:
        table, limit = self.table, learning_units(self.table)
        return [
            UnitSample(table.population, table.columns, shares_within(limit, self.everyone)),
            UnitSample(table.reached, table.columns, shares_within(limit, self.reached)),
        ]

    def imputers(self, dataset: Description, everyone: list[Rows], reached: list[Rows]) -> dict[int, Imputer]:
        table, imputers = self.table, {}
        timeline = timeline_of(dataset, table)
        divisions = dataset.combinations(table.population.divided_by)
        units = self.everyone.by_stratum(divisions).units
        for arm in np.flatnonzero(units.any(axis=1)).tolist():
            short = np.isnan(everyone[arm].values[anchor_positions(table)]).any(axis=0)
            counts = short.sum(), len(reached[arm].hashes)
            totals = units[arm].sum() - self.reached.units[arm].sum(), self.reached.units[arm].sum()
            strata = np.r_[everyone[arm].strata[short], reached[arm].strata] // divisions
            weights = np.repeat(divide(np.array(totals), np.array(counts), otherwise=0), counts)
            weights *= divide(units.sum(axis=0), units[arm], otherwise=0)[strata]
            imputers[arm] = Imputer.learn(np.c_[everyone[arm].values[:, short], reached[arm].values], weights, timeline)
        return imputers


def timeline_of(dataset: Description, table: Table) -> Timeline:
    outcome = {column.metric for column in table.anchor}
    return Timeline(
        period=np.array([_period(column) for column in table.columns]),
        is_outcome=np.array([isinstance(each, Series) and each.metric in outcome for each in table.columns]),
        has_blanks=np.array(
            [isinstance(each, Series) and each.fill is None and dataset.blanks(each) > 0 for each in table.columns]
        ),
    )


def _period(column: Column) -> float:
    if isinstance(column, Series):
        return column.period
    return np.inf if isinstance(column, Noise) else -np.inf
