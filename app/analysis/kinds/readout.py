"""Forecasts many metrics from one scan, and decides for each arm."""

from dataclasses import replace

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.kinds import forecast
from app.contracts.results import Comparison, Decision, ReadoutResult
from app.contracts.specs import ReadoutMetric, ReadoutSpec, outcome_name
from app.errors import InvalidError, Notice, quote, spec_field
from app.stats.decision.metric import MetricForecast
from app.stats.decision.rule import decide
from app.stats.inference.distribution import Distribution
from app.steps import Executor

LIKELY = 0.8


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
    found = forecast.run_all(executor, inputs, spec.forecasts(), spec.metrics)
    forecasts = [each.result for each in found]
    arms = [each.arm for each in forecasts[0].comparisons if each.segment is None]
    in_all = [notice for notice in forecasts[0].warnings if all(notice in each.warnings for each in forecasts)]
    return ReadoutResult(
        metrics=[
            each.model_copy(update={"on": own.comparisons[0].on})
            for each, own in zip(spec.metrics, forecasts, strict=True)
        ],
        forecasts=forecasts,
        decisions=[_decision(spec, found, arm, len(arms)) for arm in range(len(arms))],
        warnings=[*in_all, *_percentages(spec)],
    )


def _percentages(spec: ReadoutSpec) -> list[Notice]:
    """A threshold of 5 is 500%, and was most likely meant as 5%."""
    return [
        Notice(
            "suspected_threshold",
            f"The {spec_field('threshold')} of {quote(outcome_name(each.outcome))} is {each.threshold:g}, which means "
            f"{each.threshold:.0%}. For {each.threshold:g}%, send {each.threshold / 100:g}.",
        )
        for each in spec.metrics
        if each.threshold >= 1 and each.role != "info"
    ]


def _decision(spec: ReadoutSpec, found: list[forecast.OutcomeForecast], arm: int, arms: int) -> Decision:
    deciding = [(metric, each) for metric, each in zip(spec.metrics, found, strict=True) if metric.role != "info"]
    metrics, level = [metric_forecast(metric, each, arm) for metric, each in deciding], spec.inference.level
    decision, remarks = decide(metrics, arms, level), _percentages(spec)
    if remarks:
        as_meant = [replace(each, threshold=each.threshold / 100) if each.threshold >= 1 else each for each in metrics]
        if decide(as_meant, arms, level).decision != decision.decision:
            doubted = [replace(each, reasons=[*remarks, *each.reasons]) for each in metrics]
            decision, remarks = decide(doubted, arms, level), []
    for metric, each in deciding:
        remarks += _disagreement(metric, each.result.comparisons[arm])
    label = found[0].result.comparisons[arm].arm
    return Decision(arm=label, **vars(replace(decision, reasons=[*decision.reasons, *remarks])))


def _disagreement(metric: ReadoutMetric, comparison: Comparison) -> list[Notice]:
    """The total and the horizon disagree if each is likely to have the sign that the other has not."""
    value, final = comparison.value, comparison.effects[-1]
    if value is None or value.chance_positive is None or final.chance_positive is None:
        return []
    of_total, at_horizon = value.chance_positive - 1 / 2, final.chance_positive - 1 / 2
    if of_total * at_horizon >= 0 or min(abs(of_total), abs(at_horizon)) < LIKELY - 1 / 2:
        return []
    up, down = ("higher", "lower") if of_total > 0 else ("lower", "higher")
    crossing = f" The effect crosses zero in about period {period}." if (period := comparison.crosses_zero_in) else ""
    message = (
        f"{quote(outcome_name(metric.outcome))} is likely {up} in total, but {down} in period "
        f"{len(comparison.effects)}.{crossing} The decision goes by the "
        f"{'total' if comparison.on == 'total' else 'latter'}; to change that, set "
        f"{spec_field('on', 'horizon' if comparison.on == 'total' else 'total')}."
    )
    return [Notice("total_and_horizon_disagree", message)]


def metric_forecast(metric: ReadoutMetric, found: forecast.OutcomeForecast, arm: int) -> MetricForecast:
    result, comparison = found.result, found.result.comparisons[arm]
    judged, reasons, prospect = comparison.judged, comparison.verdict.reasons, found.prospects[comparison.arm]
    lift = prospect.lift
    if judged.estimate is None or judged.std_error is None or (metric.threshold and judged.relative is None):
        message = "There is no lift to set against the threshold. See the forecast's warnings."
        reasons, lift = [*reasons, Notice("no_lift", message)], Distribution.normal(*np.full(2, np.nan))
    elif judged.relative is None:  # Against a threshold of zero, the effect serves as well.
        lift = Distribution.normal(np.array(judged.estimate), np.array(judged.std_error))
    chance = next(each for each in (prospect.chance_positive, judged.chance_positive, 0.5) if each is not None)
    return MetricForecast(
        name=outcome_name(metric.outcome),
        is_goal=metric.role == "goal",
        threshold=metric.threshold,
        prospect=replace(prospect, lift=lift if metric.better == "higher" else -lift),
        chance_to_win=chance if metric.better == "higher" else 1 - chance,
        observed=result.observed_periods,
        horizon=result.horizon,
        reasons=reasons,
        is_unreliable=comparison.verdict.level == "unreliable",
        has_model_error=result.model == "auto",
        has_lift=judged.relative is not None,
    )
