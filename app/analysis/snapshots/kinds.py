"""Every kind of job that takes one experiment, as it runs on readouts."""

from typing import Any, get_args

from app.analysis.comparisons import ComparisonSet
from app.analysis.inputs import Inputs
from app.analysis.kinds import backtest, forecast, run_length
from app.analysis.plan import observed_periods, require_horizon
from app.analysis.snapshots.comparing import (
    actuals_of,
    compare,
    data_notices,
    metric_of,
    readings_of,
    refusal,
    require_model,
    split_of,
)
from app.contracts.results import AnalysisResult, AssumptionTest, AssumptionTestsResult, CheckName, ForecastResult
from app.contracts.specs import AnalysisSpec, BacktestSpec, ForecastingSpec, ForecastSpec, PlanSpec, SensitivitySpec
from app.errors import InvalidError
from app.sources.snapshots import read_readings
from app.stats.checks.base import Check
from app.stats.checks.sample_ratio import sample_ratio, unchecked
from app.stats.data.readings import Readings
from app.steps import Executor


def resolve(inputs: Inputs, spec: Any) -> Any:
    dataset = inputs.dataset
    filled: dict[str, Any] = {"outcome": metric_of(dataset, spec)}
    if isinstance(spec, SensitivitySpec):
        raise refusal("a sensitivity job, which changes the surrogates and the units' values")
    if isinstance(spec, BacktestSpec):
        return backtest.with_cut_offs(dataset, spec).model_copy(update=filled)
    filled["observed_periods"] = observed_periods(dataset, spec.observed_periods)
    if isinstance(spec, ForecastingSpec):
        require_model(spec.model.name)
        require_horizon(filled["observed_periods"], spec.horizon)
    return spec.model_copy(update=filled)


def run(executor: Executor, inputs: Inputs, spec: Any) -> Any:
    spec = resolve(inputs, spec)
    executor.record_spec(spec.model_dump(mode="json"))
    readings = readings_of(executor, inputs.dataset, spec.outcome)
    if isinstance(spec, BacktestSpec):
        return _backtest(inputs, readings, spec)
    if not isinstance(spec, ForecastingSpec):
        return _tests(inputs, readings, spec, spec.observed_periods)
    return _forecast_or_plan(inputs, readings, spec, 0)


def forecast_all(
    executor: Executor, inputs: Inputs, specs: list[ForecastSpec], least_lifts: list[float]
) -> list[ForecastResult]:
    by_metric = {each.metric: each for each in read_readings(executor, inputs.dataset)}
    resolved = (resolve(inputs, spec) for spec in specs)
    return [
        _forecast_or_plan(inputs, by_metric[spec.outcome], spec, lift)
        for spec, lift in zip(resolved, least_lifts, strict=True)
    ]


def _forecast_or_plan(inputs: Inputs, readings: Readings, spec: ForecastingSpec, least_lift: float) -> Any:
    observed, level = spec.observed_periods or 0, spec.inference.level
    found = compare(inputs, readings, spec.model.name, observed, spec.horizon, level, least_lift)
    heading = {"outcome": spec.outcome, "surrogates": [spec.outcome], "model": spec.model.name}
    notices = [*data_notices(inputs.dataset, readings.metric, observed), *found.notices]
    if isinstance(spec, PlanSpec):
        widths = {each.arm: fit.widths_by_run for each, fit in zip(found.comparisons, found.fits, strict=True)}
        return run_length.describe(heading, spec, observed, widths, found.comparisons, notices)
    fields = {"observed_periods": observed, "horizon": spec.horizon, "level": level, "of_readings": True}
    return ForecastResult.model_validate(
        heading | fields | {"comparisons": forecast.adjusted(found.comparisons), "warnings": notices}
    )


def _backtest(inputs: Inputs, readings: Readings, spec: BacktestSpec) -> AnalysisResult:
    horizon, trials = spec.horizon or 0, backtest.trials_of(spec)
    for trial in trials:
        try:
            found = compare(inputs, readings, trial.options.name, trial.observed, horizon, spec.inference.level)
            trial.found = ComparisonSet(found.comparisons, found.notices, actuals=actuals_of(readings, horizon))
        except InvalidError as error:
            trial.found = ComparisonSet(refusal=error.notice)
    notices = data_notices(inputs.dataset, readings.metric, horizon)
    return backtest.describe(spec, trials, readings.arms, [readings.metric], notices)


def _tests(inputs: Inputs, readings: Readings, spec: AnalysisSpec, observed: int) -> AnalysisResult:
    split, reason = split_of(inputs.dataset, readings, observed), refusal("this test").message
    tests = [AssumptionTest(arm=None, **vars(sample_ratio(split)))]
    tests += [
        AssumptionTest(arm=arm, **vars(Check(name, "not_applicable", reason)))
        for arm in readings.arms[1:]
        for name in get_args(CheckName)
        if name != "sample_ratio"
    ]
    return AssumptionTestsResult(
        outcome=spec.outcome,
        surrogates=[readings.metric],
        control=readings.arms[0],
        observed_periods=observed,
        tests=tests,
        warnings=[*data_notices(inputs.dataset, readings.metric, observed), *unchecked(split)],
    )
