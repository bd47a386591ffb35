"""Lays out the columns that a plan's model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.experiment_checks import ExperimentChecks
from app.analysis.plan import AnalysisPlan, require_few_strata
from app.errors import InvalidError, Notice, counted, spec_field
from app.sources.bucketing import BUCKET_CELLS, affordable_buckets
from app.sources.columns import AnyBlank, Column, Measured, Series
from app.sources.description import Description
from app.sources.need import Table
from app.stats.data.design import Design
from app.stats.fitting import require_units
from app.stats.models.surrogate_index import SurrogateIndex

BASELINE_PERIODS = 4


@dataclass(frozen=True)
class Matrix:
    """A table to ask a source for, and which of its columns holds what."""

    table: Table
    design: Design
    checks: ExperimentChecks
    history: Table | None = None
    notices: tuple[Notice, ...] = ()


def lay_out(plan: AnalysisPlan) -> Matrix:
    """Refuses the columns that the dataset lacks, and the fits that its arms' full sizes rule out."""
    dataset, model = plan.dataset, plan.model
    if dataset.holds_readings:
        positions = np.arange(plan.observed)[:, None]
        design = Design(plan.metrics, positions, plan.horizon, seed=plan.spec.seed, period_days=dataset.period_days)
        return Matrix(Table(plan.everyone, (), 0), design, ExperimentChecks(plan.everyone, ()))
    series, design = _window(plan, dataset, plan.periods)
    # Period 0 of a chain is its starting point, and cannot be a fixed regressor as well.
    named = [*_covariates(plan, dataset), *(each for each in _pre_periods(plan) if each.period not in plan.periods)]
    fixed = _filled_and_flagged(dataset, named) if plan.keeps_units else list(named)
    baseline = _filled_and_flagged(dataset, _baseline(plan))
    active = activity(plan)
    columns = (*series, *fixed, *baseline, *active)

    apart = tuple(dict.fromkeys(map(dataset.covariate, model.strata(plan.spec.covariates))))
    require_few_strata(dataset, plan.strata + apart)
    required: list[Measured] = [dataset.regressors(name)[0] for name in apart]
    if not plan.keeps_units:
        required += [*series, *named]
    population = replace(dataset.complete_in(required), strata=plan.strata, divided_by=apart)
    has_gaps = plan.keeps_units and any(map(dataset.blanks, series))
    history, history_design = _history(plan)
    if history_design and len(history_design.covariates) != len(fixed):
        raise model.refusal(
            f"needs the same covariate levels in the history dataset, and no {spec_field('pre_periods')}."
        )
    design = replace(
        design,
        covariates=len(series) + np.arange(len(fixed)),
        baseline=len(series) + len(fixed) + np.arange(len(baseline)),
        strata=dataset.combinations(apart),
        history=history_design,
        drivers=plan.drivers,
        active=np.arange(len(columns) - len(active), len(columns)),
    )
    for arm in dataset.manifest.arms:
        require_units(model, design, arm.label, np.array([arm.units]), np.array([arm.units]))
    arms = len(dataset.arms)
    unit_limit = min(model.unit_limit(), BUCKET_CELLS // (len(columns) * arms))
    anchor = plan.outcome_series([plan.observed]) if has_gaps else ()
    table = Table(population, columns, affordable_buckets(len(columns), arms), unit_limit=unit_limit, anchor=anchor)
    lost = dataset.complete_in(plan.outcome_series(range(1, plan.observed + 1))) if plan.keeps_units else population
    checks = ExperimentChecks(plan.everyone, lost.required)
    return Matrix(table, design, checks, history, _filled_notice(dataset, [*fixed, *baseline]))


def refuse_early(plan: AnalysisPlan) -> None:
    """What `lay_out` would refuse whichever of the incomplete surrogates are admitted."""
    if not (plan.incomplete_surrogates and plan.spec.pre_periods):
        lay_out(plan)


def _window(plan: AnalysisPlan, dataset: Description, periods: range) -> tuple[list[Series], Design]:
    """Every metric in some periods, of the experiment or of the history."""
    names = tuple(map(dataset.metric, plan.metrics))
    caps = {own: plan.caps[name] for name, own in zip(plan.metrics, names, strict=True) if name in plan.caps}
    outcome = replace(plan.outcome, metrics=names[: len(plan.outcome.metrics)])
    for name in names:
        dataset.require(name, periods)
    series = [outcome.series(name, period, caps) for period in periods for name in names]
    positions = np.arange(len(series)).reshape(len(periods), len(names))
    ratio = len(plan.outcome.metrics) == 2
    return series, Design(
        plan.metrics,
        positions,
        plan.horizon,
        periods.start,
        ratio,
        seed=plan.spec.seed,
        period_days=dataset.period_days,
    )


def activity(plan: AnalysisPlan) -> list[Series]:
    """Whether a unit had any of the widest driver, where the data can tell."""
    if plan.drivers is None or plan.outcome.is_any:
        return []
    widest, summed = (*plan.drivers, *plan.outcome.metrics)[0], plan.dataset.manifest.summed
    if summed and widest not in summed.any_keys:
        return []
    return [Series(widest, period, is_any=True) for period in range(1, plan.observed + 1)]


def _covariates(plan: AnalysisPlan, dataset: Description) -> list[Measured]:
    names = dict.fromkeys(map(dataset.covariate, plan.spec.covariates))
    return [column for name in names for column in dataset.regressors(name)]


def _before(plan: AnalysisPlan, metric: str, period: int) -> Series:
    """A ratio's side is read alone where the other side was not recorded."""
    if all(plan.dataset.manifest.has(name, period) for name in plan.outcome.metrics):
        return plan.series(metric, period)
    return Series(metric, period, plan.caps.get(metric))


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
                f"{spec_field('pre_periods')} asks for period {period}, in which the outcome and the surrogates have "
                f"no values. They have {counted(len(available), 'pre-period')}.",
            )
    return [_before(plan, name, p) for p in periods for name in plan.metrics if manifest.has(name, p)]


def _baseline(plan: AnalysisPlan) -> list[Series]:
    """The pre-periods that cut variance unasked: the outcome's latest, and the other metrics' period 0."""
    if plan.spec.pre_periods is not None or not plan.model.adjusts_for_baseline:
        return []
    wanted = [(name, period) for name in plan.outcome.metrics for period in range(1 - BASELINE_PERIODS, 1)]
    wanted += [(name, 0) for name in plan.surrogates]
    return [_before(plan, name, period) for name, period in wanted if plan.dataset.manifest.has(name, period)]


def _filled_and_flagged(dataset: Description, columns: Sequence[Measured]) -> list[Column]:
    """What was fixed before the treatment may be filled alike in all arms, at no risk of bias."""
    manifest = dataset.manifest
    filled: list[Column] = []
    for column in columns:
        if not dataset.blanks(column):
            filled.append(column)
        elif isinstance(column, Series):
            mean = manifest.metrics[column.metric].mean[column.period - manifest.first]
            filled += [replace(column, fill=0 if column.is_any else mean), AnyBlank((column.bare,))]
        else:
            filled.append(replace(column, fill=manifest.covariates[column.covariate].mean))
            if column == dataset.regressors(column.covariate)[-1]:
                filled.append(AnyBlank((column,)))
    return filled


def _filled_notice(dataset: Description, columns: list[Column]) -> tuple[Notice, ...]:
    blanks = sum(dataset.blanks(column.of[0]) for column in columns if isinstance(column, AnyBlank))
    message = (
        f"Missing before the treatment: {counted(blanks, 'value')}. Their units are kept, with the mean and a flag in "
        "their place."
    )
    return (Notice("pre_periods_filled", message),) if blanks else ()


def _history(plan: AnalysisPlan) -> tuple[Table | None, Design | None]:
    """The same periods as the experiment's if the history dataset has them, else its latest."""
    history, model = plan.history, plan.model
    if history is None or not isinstance(model, SurrogateIndex):
        return None, None
    count = model.history_periods(plan.observed, plan.horizon)
    aligned = history.run_length(plan.metrics, plan.horizon) >= count
    last = plan.horizon if aligned else history.manifest.last
    series, design = _window(plan, history, range(last - count + 1, last + 1))
    columns = (*series, *_covariates(plan, history))
    table = Table(history.complete_in(columns), columns, affordable_buckets(len(columns), len(history.arms)))
    return table, replace(design, covariates=np.arange(len(series), len(columns)))
