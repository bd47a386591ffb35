"""The effects that a dataset shows in each period, to score forecasts against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.analysis.plan import everyone, outcome_of, strata_of
from app.contracts.specs import OutcomeSpec
from app.errors import InvalidError
from app.sources import open_source
from app.sources.bucketing import BUCKET_CELLS, BUCKETS_PER_ARM, FEWEST_BUCKETS, cells
from app.sources.columns import Outcome, Series
from app.sources.description import Description
from app.sources.need import Count, Need, Population, Profile, Table
from app.sources.summary import Summary
from app.stats.arrays import divide
from app.stats.checks.scoring import Actuals, actual_effects
from app.stats.data.profiles import ColumnSummary
from app.stats.data.readings import Readings
from app.stats.data.strata import Strata
from app.steps import Executor
from app.text import fold

ActualsQuery = Count | Profile | Table


def actuals_query(
    dataset: Description,
    population: Population,
    outcome: Outcome,
    horizon: int,
    caps: dict[str, float],
    keep: bool,
) -> ActualsQuery:
    """In each period, the units that have a value; if they are to be kept, the others too, as a forecast keeps them."""
    if population.readings:
        return Count(replace(population, readings=(outcome.metrics[0], horizon)))
    periods = [p for p in range(1, horizon + 1) if all(dataset.manifest.has(name, p) for name in outcome.metrics)]
    columns = tuple(outcome.series(name, period, caps) for name in outcome.metrics for period in periods)
    population = replace(population, divided_by=())
    buckets = min(BUCKETS_PER_ARM, BUCKET_CELLS // cells(len(columns) or 1, len(dataset.arms)))
    if keep and any(map(dataset.blanks, columns)) and buckets >= FEWEST_BUCKETS:
        return Table(population, columns, buckets, anchor=tuple(each for each in columns if each.period == periods[-1]))
    return Profile(population, columns, bucketed=True)


def actuals_by_arm(dataset: Description, query: ActualsQuery, summary: Summary, horizon: int) -> list[Actuals]:
    """For each treated arm, in periods 1 to `horizon`."""
    if isinstance(query, Count):
        return _actual_readings(summary.readings_of(query.population), horizon)
    series = [column for column in query.columns if isinstance(column, Series)]
    positions = np.unique([column.period - 1 for column in series])
    found = []
    for arm in range(1, len(dataset.arms)):
        effect, std_error = np.full((2, horizon), np.nan)
        if series and (arms := _both_arms(query, summary, arm)):
            seen = actual_effects(arms[0], arms[1], ratio=len(series) > len(positions))
            effect[positions], std_error[positions] = seen.effect, seen.std_error
        found.append(Actuals(effect, std_error))
    return found


def _actual_readings(readings: Readings, horizon: int) -> list[Actuals]:
    mean, noise = (
        np.pad(each, ((0, 0), (0, horizon - each.shape[1])), constant_values=np.nan)
        for each in (readings.mean, divide(readings.variance, readings.units))
    )
    return [Actuals(mean[arm] - mean[0], np.sqrt(noise[arm] + noise[0])) for arm in range(1, len(mean))]


def _both_arms(query: Profile | Table, summary: Summary, arm: int) -> list[ColumnSummary]:
    if isinstance(query, Profile):
        return summary.compared(query, arm)
    groups, sizes = summary.groups(query), summary.census(query.population).comparable(arm)
    if not sizes.any():
        return []
    columns, strata = np.arange(len(query.columns)), Strata(sizes) if query.population.strata else None
    arms = [ColumnSummary.of_buckets(groups[each].buckets, columns, strata) for each in (0, arm)]
    unseen = np.minimum(groups[0].buckets.seen, groups[arm].buckets.seen) < 2
    return [replace(each, sums=np.where(unseen[:, None], np.nan, each.sums)) for each in arms]


def measure_actuals(
    executor: Executor,
    dataset: Description,
    outcome: OutcomeSpec,
    horizon: int,
    caps: dict[str, float],
    strata: Sequence[str] = (),
) -> list[Actuals]:
    """Among all the units."""
    if dataset.holds_readings and len(dataset.manifest.experiments) > 1:
        raise InvalidError("history_of_experiments", "A history of several experiments has no effect of its own.")
    own = outcome_of(dataset, outcome)
    own_caps = {
        name: cap for name in own.metrics for given, cap in caps.items() if fold(given) == fold(name) and cap > 0
    }
    population = everyone(dataset, own, horizon, strata_of(dataset, strata))
    query = actuals_query(dataset, population, own, horizon, own_caps, keep=True)
    summary = open_source(dataset).summarise(Need.of([query, Count(population)]), executor, "actuals")
    return actuals_by_arm(dataset, query, summary, horizon)
