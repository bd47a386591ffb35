"""Forecasts from earlier cut-offs, scored against the effects seen later."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.analysis.actuals import actuals_query
from app.analysis.comparisons import ComparisonSet, compare_all
from app.analysis.inputs import Inputs
from app.analysis.matrix import lay_out, refuse_early
from app.analysis.plan import AnalysisPlan, model_of, observed_periods, outcome_of, plan_analysis, require_horizon
from app.analysis.request import FitRequest
from app.analysis.survey import resolve_surrogates_and_caps
from app.contracts.models import ModelOptions
from app.contracts.results import BacktestResult, Comparison, Estimate, Score, ScoredEffect
from app.contracts.specs import BacktestSpec
from app.errors import InvalidError, Notice, spec_field
from app.sources.description import Description
from app.stats.checks.scoring import Actuals, errors
from app.stats.inference.forecast import Band
from app.steps import Executor


@dataclass
class Trial:
    """One model at one cut-off."""

    options: ModelOptions
    observed: int
    plan: AnalysisPlan | None = None
    found: ComparisonSet = field(default_factory=ComparisonSet)


def resolve(inputs: Inputs, spec: BacktestSpec) -> BacktestSpec:
    return _plan_trials(inputs, spec)[0]


def run(executor: Executor, inputs: Inputs, spec: BacktestSpec) -> BacktestResult:
    spec, trials = _plan_trials(inputs, spec)
    executor.record_spec(spec.model_dump(mode="json"))
    _run_trials(executor, inputs, spec, trials)
    ran = [trial.plan for trial in trials if trial.plan and not trial.found.refusal]
    surrogates = list(dict.fromkeys(name for plan in ran for name in plan.metrics))
    arms, notices = inputs.dataset.arms, [notice for plan in ran for notice in plan.notices]
    _require_one(trials)
    notices += [notice for trial in trials for notice in trial.found.experiment_notices] + _fit_notices(trials)
    return BacktestResult(
        outcome=spec.outcome,
        surrogates=surrogates,
        control=arms[0],
        horizon=spec.horizon or 0,
        level=spec.inference.level,
        scores=[score for trial in trials for score in _scores(trial, arms[1:])],
        warnings=list(dict.fromkeys(notices)),
    )


def _with_cut_offs(dataset: Description, spec: BacktestSpec) -> BacktestSpec:
    last = dataset.manifest.last
    horizon = spec.horizon or last
    if horizon > last:
        raise InvalidError(
            "invalid_horizon",
            f"{spec_field('horizon')} is {horizon}, but the data to score against end at period {last}.",
        )
    cut_offs = sorted(set(spec.observed_periods or (max(2, horizon // 3), max(2, horizon // 2))))
    for observed in cut_offs:
        require_horizon(observed_periods(dataset, observed), horizon)
    return spec.model_copy(update={"horizon": horizon, "observed_periods": cut_offs})


def _plan_trials(inputs: Inputs, spec: BacktestSpec) -> tuple[BacktestSpec, list[Trial]]:
    spec = _with_cut_offs(inputs.dataset, spec)
    horizon, trials = (
        spec.horizon or 0,
        [Trial(model, cut) for model in spec.models for cut in spec.observed_periods or ()],
    )
    for name in outcome_of(inputs.dataset, spec.outcome).metrics:
        inputs.dataset.require(name, () if inputs.dataset.holds_readings else range(1, horizon + 1))
    for trial in trials:
        try:
            plan = plan_analysis(inputs, spec, model_of(trial.options), trial.observed, horizon)
            refuse_early(plan)
            trial.plan = plan
        except InvalidError as error:
            trial.found = ComparisonSet(refusal=error.notice)
    _require_one(trials)
    return spec, trials


def _require_one(trials: list[Trial]) -> None:
    if all(trial.found.refusal for trial in trials):
        trials[0].found.required()


def _run_trials(executor: Executor, inputs: Inputs, spec: BacktestSpec, trials: list[Trial]) -> None:
    planned = [trial for trial in trials if trial.plan]
    plans = resolve_surrogates_and_caps(executor, inputs, [trial.plan for trial in trials if trial.plan])
    runnable, requests = [], []
    for trial, plan in zip(planned, plans, strict=True):
        try:
            matrix = lay_out(plan)
        except InvalidError as error:
            trial.found = ComparisonSet(refusal=error.notice)
            continue
        trial.plan = replace(plan, notices=plan.notices + matrix.notices)
        population = matrix.table.population
        actuals = actuals_query(plan.dataset, population, plan.outcome, plan.horizon, plan.caps, plan.keeps_units)
        runnable.append(trial)
        requests.append(replace(FitRequest.of(plan, matrix, spec.inference, with_verdict=False), actuals=actuals))
    for trial, found in zip(runnable, compare_all(executor, inputs, requests), strict=True):
        trial.found = found


def _fit_notices(trials: list[Trial]) -> list[Notice]:
    """Each once, with the model and the cut-offs at which it arose."""
    where: dict[tuple[str, Notice], list[int]] = {}
    for trial in trials:
        for notice in [trial.found.refusal] if trial.found.refusal else trial.found.notices:
            where.setdefault((trial.options.name, notice), []).append(trial.observed)
    return [
        Notice(notice.code, f"{name}, cut at {', '.join(map(str, cut_offs))}: {notice.marked}")
        for (name, notice), cut_offs in where.items()
    ]


def _scores(trial: Trial, arms: list[str]) -> list[Score]:
    options, found = trial.options.model_dump(exclude={"name"}), trial.found
    blank = [
        Score(arm=arm, model=trial.options.name, options=options, observed_periods=trial.observed, error=found.refusal)
        for arm in arms
    ]
    return blank if found.refusal else list(map(_scored, blank, found.comparisons, found.actuals))


def _scored(score: Score, comparison: Comparison, actuals: Actuals) -> Score:
    effects = [
        ScoredEffect(**dict(effect), actual=seen, actual_std_error=error)
        for effect, seen, error in zip(comparison.effects, actuals.effect, actuals.std_error, strict=True)
    ]
    later = slice(score.observed_periods, None)
    forecast = Band(
        **{name: np.array([getattr(each, name) for each in effects], float) for name in Estimate.model_fields}
    )
    found = errors(forecast[later], actuals.effect[later])
    return Score.model_validate(dict(score) | (vars(found) if found else {}) | {"effects": effects})
