"""Forecasts many metrics from one scan, and decides for each arm."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from app.analysis.inputs import Inputs
from app.analysis.kinds import forecast
from app.analysis.snapshots import kinds as on_snapshots
from app.contracts.results import Comparison, Decision, Effect, ForecastResult, Interval, ReadoutResult
from app.contracts.specs import ReadoutMetric, ReadoutSpec, outcome_name
from app.errors import InvalidError, Notice, quote
from app.stats.decision.rule import Standing, decide
from app.steps import Executor


def resolve(inputs: Inputs, spec: ReadoutSpec) -> ReadoutSpec:
    kind = on_snapshots if inputs.dataset.spec.layout == "snapshots" else forecast
    filled = []
    for own in spec.forecasts():
        try:
            filled.append(kind.resolve(inputs, own))
        except InvalidError as error:
            raise InvalidError(error.code, f"For {quote(outcome_name(own.outcome))}: {error.message}") from None
    metrics = [each.model_copy(update={"outcome": own.outcome}) for each, own in zip(spec.metrics, filled, strict=True)]
    common = {name: getattr(filled[0], name) for name in ("observed_periods", "inference", "incomplete")}
    return spec.model_copy(update=common | {"metrics": metrics})


def run(executor: Executor, inputs: Inputs, spec: ReadoutSpec) -> ReadoutResult:
    spec = resolve(inputs, spec)
    executor.record_spec(spec.model_dump(mode="json"))
    run_all = on_snapshots.forecast_all if inputs.dataset.spec.layout == "snapshots" else forecast.run_all
    # A lift smaller than a metric's threshold does not matter, so its verdict need not resolve it.
    forecasts = run_all(executor, inputs, spec.forecasts(), [each.threshold for each in spec.metrics])
    arms = [each.arm for each in forecasts[0].comparisons if each.segment is None]
    in_all = [notice for notice in forecasts[0].warnings if all(notice in each.warnings for each in forecasts)]
    return ReadoutResult(
        metrics=spec.metrics,
        forecasts=forecasts,
        decisions=[_decision(spec, forecasts, arm, len(arms)) for arm in range(len(arms))],
        warnings=in_all,
    )


def _decision(spec: ReadoutSpec, forecasts: list[ForecastResult], arm: int, arms: int) -> Decision:
    standings = [
        standing(metric, result, result.comparisons[arm])
        for metric, result in zip(spec.metrics, forecasts, strict=True)
        if metric.role != "info"
    ]
    first = forecasts[0]
    return Decision(
        arm=first.comparisons[arm].arm,
        **vars(decide(standings, arms, first.level, first.observed_periods, first.horizon)),
    )


def standing(metric: ReadoutMetric, result: ForecastResult, comparison: Comparison) -> Standing:
    """Against a threshold of zero the effect serves where there is no lift."""
    final, reasons = comparison.effects[-1], comparison.verdict.reasons
    as_lift = final.relative is not None or metric.threshold > 0

    def figures(effect: Effect) -> tuple[float, float, float]:
        own: Interval | None = effect.relative if as_lift else effect
        estimate, lower, upper = np.array([own.estimate, own.lower, own.upper] if own else [None] * 3, float)
        critical = ndtri((1 + result.level) / 2)
        return estimate, (estimate - lower) / critical, (upper - estimate) / critical

    estimate, below, above = figures(final)
    if not np.isfinite(estimate + below + above):
        message = "There is no lift at the horizon to set against the threshold. See the forecast's warnings."
        reasons = [*reasons, Notice("no_lift", message)]
    seen = [std for each in comparison.effects[: result.observed_periods] if np.isfinite(std := figures(each)[1])]
    found = Standing(
        name=outcome_name(metric.outcome),
        is_goal=metric.role == "goal",
        threshold=metric.threshold,
        estimate=estimate,
        below=below,
        above=above,
        once_observed=min(seen[-1:] or [below])
        * (np.sqrt(result.observed_periods / result.horizon) if result.of_readings else 1),
        reasons=reasons,
        is_unreliable=comparison.verdict.level == "unreliable",
        has_model_error=result.model == "auto",
    )
    return found if metric.better == "higher" else replace(found, estimate=-estimate, below=above, above=below)
