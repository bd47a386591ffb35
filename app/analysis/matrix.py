"""Lays out the columns that a plan's model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.plan import AnalysisPlan
from app.errors import InvalidError, Notice, counted, quote_all
from app.sources.bucketing import BUCKET_CELLS, affordable_buckets
from app.sources.columns import AnyBlank, Column, Measured, Series
from app.sources.description import Description
from app.sources.need import Population, Table
from app.stats.buckets import MOST_STRATA
from app.stats.design import Design
from app.stats.fitting import require_units
from app.stats.models.surrogate_index import SurrogateIndex

BASELINE_PERIODS = 4


@dataclass(frozen=True)
class Matrix:
    """A table to ask a source for, and which of its columns holds what."""

    table: Table
    design: Design
    history: Table | None = None
    notices: tuple[Notice, ...] = ()


def lay_out(plan: AnalysisPlan) -> Matrix:
    """Refuses the columns that the dataset lacks, and the fits that its arms' full sizes rule out."""
    dataset, model = plan.dataset, plan.model
    # Period 0 of a chain is its starting point, and cannot be a fixed regressor as well.
    before = [column for column in _pre_periods(plan) if column.period not in plan.periods]
    needed, design = _columns(plan, dataset, plan.periods, before)
    baseline, notices = _baseline(plan)
    columns = (*needed, *baseline)
    population = stratified(dataset, dataset.complete_in(needed), model.strata(plan.spec.covariates))
    history, history_design = _history(plan)
    if history_design and len(history_design.covariates) != len(design.covariates):
        raise model.refusal('needs the same covariate levels in the history dataset, and no "pre_periods".')
    design = replace(
        design,
        baseline=np.arange(len(needed), len(columns)),
        strata=dataset.stratum_count(population),
        history=history_design,
    )
    for arm in dataset.manifest.arms:
        require_units(model, design, arm.label, np.array([arm.units]), np.array([arm.units]))
    arms = len(dataset.arms)
    unit_limit = min(model.unit_limit(), BUCKET_CELLS // (len(columns) * arms))
    table = Table(population, columns, affordable_buckets(len(columns), arms), unit_limit=unit_limit)
    return Matrix(table, design, history, notices)


def refuse_early(plan: AnalysisPlan) -> None:
    """What `lay_out` would refuse whichever of the incomplete surrogates are admitted."""
    if not (plan.incomplete_surrogates and plan.spec.pre_periods):
        lay_out(plan)


def stratified(dataset: Description, population: Population, covariates: Sequence[str]) -> Population:
    """The population, divided further by the levels of some covariates."""
    names = list(dict.fromkeys(map(dataset.covariate, covariates)))
    population = replace(population, strata=(*names, *population.strata))
    if dataset.stratum_count(population) > MOST_STRATA:
        raise InvalidError("too_many_strata", f"{quote_all(names)} would make over {MOST_STRATA} strata. Use fewer.")
    return population


def _series(plan: AnalysisPlan, metric: str, period: int, dataset: Description | None = None) -> Series:
    return Series((dataset or plan.dataset).metric(metric), period, plan.caps.get(metric))


def _columns(
    plan: AnalysisPlan, dataset: Description, periods: range, extra: Sequence[Series]
) -> tuple[list[Measured], Design]:
    for name in plan.metrics:
        dataset.require(dataset.metric(name), periods)
    columns: list[Measured] = [_series(plan, name, period, dataset) for period in periods for name in plan.metrics]
    positions = np.arange(len(columns)).reshape(len(periods), len(plan.metrics))
    for name in dict.fromkeys(map(dataset.covariate, plan.spec.covariates)):
        columns += dataset.regressors(name)
    columns += extra
    design = Design(
        plan.metrics,
        positions,
        plan.horizon,
        first=periods.start,
        ratio=len(plan.outcome) == 2,
        covariates=np.arange(positions.size, len(columns)),
        seed=plan.spec.seed,
    )
    return columns, design


def _pre_periods(plan: AnalysisPlan) -> list[Series]:
    """The chosen metrics in the pre-periods that the spec asks for."""
    manifest, asked = plan.dataset.manifest, plan.spec.pre_periods
    if not asked:
        return []
    available = [p for p in range(manifest.first, 1) if any(manifest.has(name, p) for name in plan.metrics)]
    count = max(len(available), 1) if asked is True else asked
    periods = sorted(set(count)) if isinstance(count, list) else range(1 - count, 1)
    for period in periods:
        if period not in available:
            raise InvalidError(
                "missing_period",
                f'"pre_periods" asks for period {period}, in which the outcome and the surrogates have no '
                f"values. They have {counted(len(available), 'pre-period')}.",
            )
    return [_series(plan, name, p) for p in periods for name in plan.metrics if manifest.has(name, p)]


def _baseline(plan: AnalysisPlan) -> tuple[list[Column], tuple[Notice, ...]]:
    """The pre-periods that cut variance unasked: the outcome's latest, and the other metrics' period 0."""
    if plan.spec.pre_periods is not None or not plan.model.adjusts_for_baseline:
        return [], ()
    manifest = plan.dataset.manifest
    wanted = [(name, period) for name in plan.outcome for period in range(1 - BASELINE_PERIODS, 1)]
    wanted += [(name, 0) for name in plan.surrogates]
    columns: list[Column] = []
    filled = 0
    for column in (_series(plan, name, period) for name, period in wanted if manifest.has(name, period)):
        if blanks := plan.dataset.blanks(column):
            mean = manifest.metrics[column.metric].mean[column.period - manifest.first]
            columns += [replace(column, fill=mean), AnyBlank((column,))]
            filled += blanks
        else:
            columns.append(column)
    message = (
        f"Missing before the treatment: {counted(filled, 'value')}. They serve only to cut variance, so their "
        "units are kept, with the period's mean and a flag in their place."
    )
    return columns, (Notice("pre_periods_filled", message),) if filled else ()


def _history(plan: AnalysisPlan) -> tuple[Table | None, Design | None]:
    """The same periods as the experiment's if the history dataset has them, else its latest."""
    history, model = plan.history, plan.model
    if history is None or not isinstance(model, SurrogateIndex):
        return None, None
    count = model.history_periods(plan.observed, plan.horizon)
    aligned = history.run_length(plan.metrics, plan.horizon) >= count
    last = plan.horizon if aligned else history.manifest.last
    columns, design = _columns(plan, history, range(last - count + 1, last + 1), [])
    buckets = affordable_buckets(len(columns), len(history.arms))
    return Table(history.complete_in(columns), tuple(columns), buckets), design
