"""Forecasts many metrics from one scan, and decides for each arm."""

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.kinds import forecast
from app.contracts.results import Decision, ReadoutResult
from app.contracts.specs import ReadoutMetric, ReadoutSpec, outcome_name
from app.errors import InvalidError, Notice, quote
from app.stats.decision.rule import MetricForecast, decide
from app.stats.inference.distribution import Distribution
from app.steps import Executor


def resolve(inputs: Inputs, spec: ReadoutSpec) -> ReadoutSpec:
    filled = []
    for own in spec.forecasts():
        try:
            filled.append(forecast.resolve(inputs, own))
        except InvalidError as error:
            raise InvalidError(error.code, f"For {quote(outcome_name(own.outcome))}: {error.marked}") from None
    metrics = [each.model_copy(update={"outcome": own.outcome}) for each, own in zip(spec.metrics, filled, strict=True)]
    common = {name: getattr(filled[0], name) for name in ("observed_periods", "inference", "incomplete")}
    return spec.model_copy(update=common | {"metrics": metrics})


def run(executor: Executor, inputs: Inputs, spec: ReadoutSpec) -> ReadoutResult:
    spec = resolve(inputs, spec)
    executor.record_spec(spec.model_dump(mode="json"))
    # A lift smaller than a metric's threshold does not matter, so its verdict need not resolve it.
    found = forecast.run_all(executor, inputs, spec.forecasts(), [each.threshold for each in spec.metrics])
    forecasts = [each.result for each in found]
    arms = [each.arm for each in forecasts[0].comparisons if each.segment is None]
    in_all = [notice for notice in forecasts[0].warnings if all(notice in each.warnings for each in forecasts)]
    return ReadoutResult(
        metrics=spec.metrics,
        forecasts=forecasts,
        decisions=[_decision(spec, found, arm, len(arms)) for arm in range(len(arms))],
        warnings=in_all,
    )


def _decision(spec: ReadoutSpec, found: list[forecast.OutcomeForecast], arm: int, arms: int) -> Decision:
    metrics = [
        metric_forecast(metric, each, arm)
        for metric, each in zip(spec.metrics, found, strict=True)
        if metric.role != "info"
    ]
    first = found[0].result
    decision = decide(metrics, arms, first.level, first.observed_periods, first.horizon)
    return Decision(arm=first.comparisons[arm].arm, **vars(decision))


def metric_forecast(metric: ReadoutMetric, found: forecast.OutcomeForecast, arm: int) -> MetricForecast:
    result, comparison = found.result, found.result.comparisons[arm]
    final, reasons, lift = comparison.effects[-1], comparison.verdict.reasons, found.final_lifts[comparison.arm]
    if final.estimate is None or final.std_error is None or (metric.threshold and final.relative is None):
        message = "There is no lift at the horizon to set against the threshold. See the forecast's warnings."
        reasons = [*reasons, Notice("no_lift", message)]
    elif final.relative is None:  # Against a threshold of zero, the effect serves as well.
        lift = Distribution.normal(np.array(final.estimate), np.array(final.std_error))
    seen = [
        each.std_error / (abs(each.control_mean) if final.relative and each.control_mean else 1)
        for each in comparison.effects[: result.observed_periods]
        if each.std_error is not None
    ]
    chance = 0.5 if final.chance_positive is None else final.chance_positive
    return MetricForecast(
        name=outcome_name(metric.outcome),
        is_goal=metric.role == "goal",
        threshold=metric.threshold,
        lift=lift if metric.better == "higher" else -lift,
        chance_to_win=chance if metric.better == "higher" else 1 - chance,
        std_once_observed=(seen[-1] if seen else float(lift.std))
        * (np.sqrt(result.observed_periods / result.horizon) if result.of_readings else 1),
        reasons=reasons,
        is_unreliable=comparison.verdict.level == "unreliable",
        has_model_error=result.model == "auto",
    )
