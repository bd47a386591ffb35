"""The effect in each period up to a horizon."""

import numpy as np

from app.analysis.comparing import compare_all
from app.analysis.forecasting import checked, settle
from app.analysis.inputs import Inputs
from app.analysis.plan import plan_forecast
from app.analysis.segments import dividing_column, segments
from app.contracts.results import Comparison, ForecastResult
from app.contracts.specs import ForecastSpec
from app.errors import Notice, counted
from app.stats.multiplicity import holm
from app.steps import Executor


def resolve(inputs: Inputs, spec: ForecastSpec) -> ForecastSpec:
    if spec.by:
        dividing_column(inputs.dataset, spec.by)
    return checked(plan_forecast(inputs, spec), spec)


def run(executor: Executor, inputs: Inputs, spec: ForecastSpec) -> ForecastResult:
    [(plan, request)] = settle(executor, inputs, [plan_forecast(inputs, spec)], spec.inference)
    executor.record_spec(plan.filled_forecast(spec).model_dump(mode="json"))
    parts = segments(executor, inputs, request.table.population, spec.by) if spec.by else []
    found = [each.required() for each in compare_all(executor, inputs, [request, *map(request.within, parts)])]
    comparisons = adjusted([comparison for each in found for comparison in each.comparisons])
    notices = [notice for each in found for notice in each.notices]
    return ForecastResult(
        **plan.heading(),
        model=plan.model.name,
        observed_periods=plan.observed,
        horizon=plan.horizon,
        level=spec.inference.level,
        by=parts[0].column.label if parts else None,
        comparisons=comparisons,
        warnings=[*plan.notices, *found[0].experiment_notices, *notices, *(_unsegmented(comparisons) if parts else ())],
    )


def adjusted(comparisons: list[Comparison]) -> list[Comparison]:
    """The arms' overall comparisons are one family of tests, and their segments another."""
    _adjust([each for each in comparisons if each.segment is None])
    _adjust([each for each in comparisons if each.segment is not None])
    return comparisons


def _adjust(family: list[Comparison]) -> None:
    """Fill in the adjusted p-values of each period, and of the sum."""
    rows = [[*each.effects, each.cumulative] for each in family if each.cumulative]
    for estimates in zip(*rows, strict=True) if len(family) > 1 else ():
        adjusted = holm(np.array([each.p_value for each in estimates], float))
        for each, value in zip(estimates, adjusted.tolist(), strict=True):
            each.adjusted_p_value = None if each.p_value is None else value


def _unsegmented(comparisons: list[Comparison]) -> list[Notice]:
    units = {(each.segment, arm): count for each in comparisons for arm, count in each.units.items()}
    lost = sum(count if segment is None else -count for (segment, _), count in units.items())
    message = f'In no segment, for lack of a value to divide "by": {counted(lost, "unit")}.'
    return [Notice("units_without_segment", message)] if lost else []
