"""The effect in each period up to a horizon."""

from dataclasses import replace
from functools import partial

from app.contracts.results import Comparison, ForecastResult
from app.contracts.specs import ForecastSpec, Inference
from app.errors import Notice, counted
from app.services.analysis.checking import experiment_checks
from app.services.analysis.comparing import Findings, compare
from app.services.analysis.panel import Inputs
from app.services.analysis.segments import dividing_variable, segments
from app.services.analysis.selection import Segment, Selection
from app.services.analysis.setup import Setup, set_up_forecast
from app.services.analysis.survey import surveyed
from app.services.work import Work
from app.stats.checks.base import Check
from app.stats.design import Design


def resolve(inputs: Inputs, spec: ForecastSpec) -> ForecastSpec:
    return _set_up(inputs, spec).filled_forecast(spec)


def run(work: Work, inputs: Inputs, spec: ForecastSpec) -> ForecastResult:
    setup = surveyed(work, _set_up(inputs, spec))
    spec = setup.filled_forecast(spec)
    work.record_spec(spec.model_dump(mode="json"))
    selection, design = setup.columns()

    parts = segments(work, selection, spec.by) if spec.by else []
    checks = experiment_checks(work, selection)
    within = partial(_compare_segment, setup, selection, design, spec.inference, checks)
    by_segment = list(work.map("segments", within, parts, len(parts) / (len(parts) + 1), spread=True))
    overall = compare(work, setup, selection, design, spec.inference, checks)
    comparisons = [comparison for findings in (overall, *by_segment) for comparison in findings.comparisons]
    notices = [notice for findings in (overall, *by_segment) for notice in findings.notices]
    return ForecastResult(
        **setup.heading(),
        model=setup.model.name,
        observed_periods=setup.observed,
        horizon=spec.horizon,
        level=spec.inference.level,
        by=parts[0].variable.label if parts else None,
        comparisons=comparisons,
        warnings=[*setup.all_notices(), *notices, *(_unsegmented(comparisons) if parts else ())],
    )


def _compare_segment(
    setup: Setup,
    selection: Selection,
    design: Design,
    inference: Inference,
    checks: list[list[Check]],
    work: Work,
    segment: Segment,
) -> Findings:
    return compare(work, setup, replace(selection, segment=segment), design, inference, checks)


def _unsegmented(comparisons: list[Comparison]) -> list[Notice]:
    units = {(each.segment, arm): count for each in comparisons for arm, count in each.units.items()}
    lost = sum(count if segment is None else -count for (segment, _), count in units.items())
    message = f'In no segment, for lack of a value to divide "by": {counted(lost, "unit")}.'
    return [Notice("units_without_segment", message)] if lost else []


def _set_up(inputs: Inputs, spec: ForecastSpec) -> Setup:
    if spec.by:
        dividing_variable(inputs.panel, spec.by)
    return set_up_forecast(inputs, spec)
