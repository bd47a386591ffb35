"""The effect in each period up to a horizon."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.analysis.billing import USUAL_PERIOD_DAYS
from app.analysis.comparisons import ComparisonSet, compare_all
from app.analysis.inputs import Inputs
from app.analysis.plan import AnalysisPlan, plan_forecast
from app.analysis.preparation import checked, settle
from app.analysis.request import FitRequest
from app.analysis.segments import dividing_column, segments
from app.contracts.results import Comparison, ForecastResult
from app.contracts.specs import ForecastSpec, ReadoutMetric
from app.errors import Notice, counted, spec_field
from app.sources.need import Segment
from app.stats.decision.metric import Prospect
from app.stats.inference.multiplicity import holm
from app.steps import Executor

DAYS_IN_A_YEAR = 365.25


class OutcomeForecast(NamedTuple):
    result: ForecastResult
    prospects: dict[str, Prospect]  # by arm, among all the units


def resolve(inputs: Inputs, spec: ForecastSpec) -> ForecastSpec:
    plan = plan_forecast(inputs, spec)
    if spec.by:
        dividing_column(inputs.dataset, spec.by)
    return checked(plan, spec)


def run(executor: Executor, inputs: Inputs, spec: ForecastSpec) -> ForecastResult:
    [(plan, request)] = settle(executor, inputs, [plan_forecast(inputs, spec)], spec.inference)
    executor.record_spec(plan.filled_forecast(spec).model_dump(mode="json"))
    return _forecast(executor, inputs, spec, [(plan, request)])[0].result


def run_all(
    executor: Executor, inputs: Inputs, specs: list[ForecastSpec], metrics: list[ReadoutMetric]
) -> list[OutcomeForecast]:
    """Specs that differ only in their outcome. A lift under a metric's threshold does not matter to its verdict."""
    settled = settle(executor, inputs, [plan_forecast(inputs, spec) for spec in specs], specs[0].inference)
    own = [
        (plan, replace(request, least_lift=metric.threshold, basis=metric.on, with_prospects=metric.role != "info"))
        for (plan, request), metric in zip(settled, metrics, strict=True)
    ]
    return _forecast(executor, inputs, specs[0], own)


def _forecast(
    executor: Executor, inputs: Inputs, spec: ForecastSpec, settled: list[tuple[AnalysisPlan, FitRequest]]
) -> list[OutcomeForecast]:
    parts = segments(executor, inputs, settled[0][1].table.population, spec.by) if spec.by else []
    discount = (1 + spec.discount_rate) ** (-(inputs.dataset.period_days or USUAL_PERIOD_DAYS) / DAYS_IN_A_YEAR)
    valued = [
        replace(each, design=replace(each.design, discount=discount), population=spec.population) for _, each in settled
    ]
    requests = [each for own in valued for each in (own, *map(replace(own, with_prospects=False).within, parts))]
    found = (each.required() for each in compare_all(executor, inputs, requests))
    return [_describe(plan, spec, parts, list(islice(found, 1 + len(parts)))) for plan, _ in settled]


def _describe(
    plan: AnalysisPlan, spec: ForecastSpec, parts: list[Segment], found: list[ComparisonSet]
) -> OutcomeForecast:
    comparisons = _adjusted([comparison for each in found for comparison in each.comparisons])
    notices = [*(notice for each in found for notice in each.notices), *_about_value(plan, spec)]
    result = ForecastResult(
        **plan.heading(),
        model=plan.model.name,
        observed_periods=plan.observed,
        horizon=plan.horizon,
        level=spec.inference.level,
        by=parts[0].column.label if parts else None,
        of_readings=plan.dataset.holds_readings,
        discount_rate=spec.discount_rate,
        population=spec.population,
        comparisons=comparisons,
        warnings=[*plan.notices, *found[0].experiment_notices, *notices, *(_unsegmented(comparisons) if parts else ())],
    )
    return OutcomeForecast(result, found[0].prospects)


def _about_value(plan: AnalysisPlan, spec: ForecastSpec) -> list[Notice]:
    if (spec.discount_rate, spec.population) == (0, 1):
        return []
    if plan.dataset.holds_readings:
        message = "Readings overlap, so they have no value to sum. The last one is the effect per unit since the start."
        return [Notice("no_value", message)]
    if len(plan.outcome.metrics) == 2:
        return [Notice("value_of_a_ratio", "A ratio's effects add up to no amount, so go by its value as a lift.")]
    message = f"To discount, a period was taken to be a week. If it is not, upload with {spec_field('period_length')}."
    return [Notice("assumed_weekly_periods", message)] if spec.discount_rate and not plan.dataset.period_days else []


def _adjusted(comparisons: list[Comparison]) -> list[Comparison]:
    """The arms' overall comparisons are one family of tests, and their segments another."""
    _adjust([each for each in comparisons if each.segment is None])
    _adjust([each for each in comparisons if each.segment is not None])
    return comparisons


def _adjust(family: list[Comparison]) -> None:
    """Fill in the adjusted p-values of each period, and of the sums."""
    rows = [[*each.effects, each.cumulative, each.value] for each in family if each.cumulative and each.value]
    for estimates in zip(*rows, strict=True) if len(family) > 1 else ():
        adjusted = holm(np.array([each.p_value for each in estimates], float))
        for each, value in zip(estimates, adjusted.tolist(), strict=True):
            each.adjusted_p_value = None if each.p_value is None else value


def _unsegmented(comparisons: list[Comparison]) -> list[Notice]:
    units = {(each.segment, arm): count for each in comparisons for arm, count in each.units.items()}
    lost = sum(count if segment is None else -count for (segment, _), count in units.items())
    message = f'In no segment, for lack of a value to divide "by": {counted(lost, "unit")}.'
    return [Notice("units_without_segment", message)] if lost else []
