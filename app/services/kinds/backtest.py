"""Forecasts from earlier cut-offs, scored against the effects seen later."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from app.contracts.results import BacktestResult, Comparison, Score, ScoredEffect
from app.contracts.specs import BacktestSpec
from app.errors import InvalidError, Notice
from app.services.analysis.actuals import actual_effects
from app.services.analysis.comparing import compare
from app.services.analysis.panel import Inputs
from app.services.analysis.setup import observed_periods, outcome_of, require_horizon, set_up
from app.services.analysis.survey import surveyed
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.models.base import Model


@dataclass
class Trial:
    """One model at one cut-off."""

    scores: list[Score]
    surrogates: tuple[str, ...] = ()
    data_notices: list[Notice] = field(default_factory=list)
    fit_notices: list[Notice] = field(default_factory=list)


def resolve(inputs: Inputs, spec: BacktestSpec) -> BacktestSpec:
    last = inputs.panel.manifest.last
    horizon = spec.horizon or last
    if horizon > last:
        raise InvalidError(
            "invalid_horizon", f'"horizon" is {horizon}, but the data to score against end at period {last}.'
        )
    cut_offs = sorted(set(spec.observed_periods or (max(2, horizon // 3), max(2, horizon // 2))))
    for name in outcome_of(inputs.panel, spec.outcome):
        inputs.panel.require(name, range(1, horizon + 1))
    refusals = []
    for observed in cut_offs:
        require_horizon(observed_periods(inputs.panel, observed), horizon)
        for model in spec.models:
            try:
                set_up(inputs, spec, model, observed, horizon)
            except InvalidError as error:
                refusals.append(error)
    if len(refusals) == len(cut_offs) * len(spec.models):
        raise refusals[0]
    return spec.model_copy(update={"horizon": horizon, "observed_periods": cut_offs})


def run(work: Work, inputs: Inputs, spec: BacktestSpec) -> BacktestResult:
    spec = resolve(inputs, spec)
    work.record_spec(spec.model_dump(mode="json"))
    runs = [(model, observed) for model in spec.models for observed in spec.observed_periods or ()]
    trials = list(work.map("backtesting", partial(_try, inputs, spec), runs, 0.99, spread=True))
    scores = [score for trial in trials for score in trial.scores]
    if scores[0].error and all(score.error for score in scores):
        raise InvalidError(scores[0].error.code, scores[0].error.message)

    notices = [notice for trial in trials for notice in trial.data_notices]
    where: dict[tuple[str, Notice], list[int]] = {}
    for (model, observed), trial in zip(runs, trials, strict=True):
        for notice in trial.fit_notices:
            where.setdefault((model.name, notice), []).append(observed)
    notices += [
        Notice(notice.code, f"{name}, cut at {', '.join(map(str, cut_offs))}: {notice.message}")
        for (name, notice), cut_offs in where.items()
    ]
    return BacktestResult(
        outcome=spec.outcome,
        surrogates=list(dict.fromkeys(name for trial in trials for name in trial.surrogates)),
        control=inputs.panel.manifest.arms[0].label,
        horizon=spec.horizon or 0,
        level=spec.inference.level,
        scores=scores,
        warnings=list(dict.fromkeys(notices)),
    )


def _try(inputs: Inputs, spec: BacktestSpec, work: Work, run: tuple[Model, int]) -> Trial:
    model, observed = run
    labels = {"model": model.name, "options": model.model_dump(exclude={"name"}), "observed_periods": observed}
    blank = [Score.model_validate(labels | {"arm": arm.label}) for arm in inputs.panel.manifest.arms[1:]]
    try:
        setup = surveyed(work, set_up(inputs, spec, model, observed, spec.horizon or 0))
        selection, design = setup.columns()
        findings = compare(work, setup, selection, design, spec.inference.for_model(model))
    except InvalidError as error:
        return Trial([score.model_copy(update={"error": error.notice}) for score in blank], fit_notices=[error.notice])
    actuals = actual_effects(work, selection, setup.outcome, design.horizon, setup.caps)
    scores = list(map(_scored, blank, findings.comparisons, actuals.effect[1:], actuals.std_error[1:]))
    return Trial(scores, setup.metrics, setup.all_notices(), findings.notices)


@np.errstate(over="ignore", invalid="ignore")
def _scored(score: Score, comparison: Comparison, actual: Array, actual_error: Array) -> Score:
    effects = [
        ScoredEffect(**dict(effect), actual=seen, actual_std_error=error)
        for effect, seen, error in zip(comparison.effects, actual, actual_error, strict=True)
    ]
    later = [effect for effect in effects[score.observed_periods :] if effect.actual is not None]
    figures = {}
    if later:
        estimate, std_error, lower, upper, seen = np.array(
            [[effect.estimate, effect.std_error, effect.lower, effect.upper, effect.actual] for effect in later], float
        ).T
        figures = {
            "bias": np.abs(estimate - seen).mean(),
            "mse": ((estimate - seen) ** 2 + std_error**2).mean(),
            "rmse": np.sqrt(((estimate - seen) ** 2).mean()),
            "coverage": ((lower <= seen) & (seen <= upper)).mean(),
        }
    return Score.model_validate(dict(score) | figures | {"effects": effects})
