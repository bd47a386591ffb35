"""How far the forecast moves when its inputs are changed, and what it would take to overturn it."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.analysis.comparisons import ComparisonSet, compare_all
from app.analysis.inputs import Inputs
from app.analysis.matrix import refuse_early
from app.analysis.plan import AnalysisPlan, plan_forecast
from app.analysis.preparation import checked, settle
from app.contracts.models import Auto
from app.contracts.results import Comparison, Estimate, Omitted, SensitivityResult, Subset, TippingPoint
from app.contracts.specs import SensitivitySpec
from app.errors import InvalidError, Notice, quote, quote_all, spec_field
from app.stats.checks.sensitivity import tipping_point
from app.steps import Executor


def resolve(inputs: Inputs, spec: SensitivitySpec) -> SensitivitySpec:
    plan = _plan(inputs, spec)
    return _with_subsets(checked(plan, spec), plan)


def run(executor: Executor, inputs: Inputs, spec: SensitivitySpec) -> SensitivityResult:
    (plan, request), *beside = settle(
        executor, inputs, [_plan(inputs, spec), *_auto_plan(inputs, spec)], spec.inference
    )
    spec = _with_subsets(plan.filled_forecast(spec), plan)
    executor.record_spec(spec.model_dump(mode="json"))
    subsets, unjudged = spec.subsets or [], replace(request, with_verdict=False)
    variants = [unjudged.keeping(set(subset)) for subset in subsets]
    variants += map(unjudged.with_omitted_surrogate, spec.thetas)
    found = compare_all(executor, inputs, [request, *variants, *(own for _, own in beside)])
    full, *changed = (each.required() for each in found[: 1 + len(variants)])
    of_auto = [each for own in found[1 + len(variants) :] for each in own.comparisons]
    by_subset = [
        Subset(
            **refit,
            surrogates=subset,
            left_out=[name for name in plan.surrogates if name not in subset],
            matters=refit["shift"] is None or abs(refit["shift"]) > (base.effects[-1].std_error or 0),
        )
        for subset, found in zip(subsets, changed, strict=False)
        for base, refit in zip(full.comparisons, _refits(full, found), strict=True)
    ]
    omitted = [
        Omitted(**refit, theta=theta)
        for theta, found in zip(spec.thetas, changed[len(subsets) :], strict=True)
        for refit in _refits(full, found)
    ]
    notices = [*plan.notices, *full.experiment_notices, *full.notices]
    if any(refit.estimate is None or refit.lower is None for refit in (*by_subset, *omitted)):
        notices.append(Notice("undefined_refit", "Some refits ran away, so their figures do not exist."))
    return SensitivityResult(
        **plan.heading(),
        model=plan.model.name,
        control=inputs.dataset.arms[0],
        observed_periods=plan.observed,
        horizon=spec.horizon,
        level=spec.inference.level,
        subsets=by_subset,
        omitted=omitted,
        tipping_points=[_tipping_point(each, plan.model.name, plan.observed) for each in full.comparisons],
        auto=[_tipping_point(each, "auto", plan.observed) for each in of_auto],
        findings=[
            f"{quote(each.arm)}: {sentence}" if len(full.comparisons) > 1 else sentence
            for each in full.comparisons
            for sentence in (
                _about_models(each, plan.model.name, [other for other in of_auto if other.arm == each.arm]),
                _about_subsets([subset for subset in by_subset if subset.arm == each.arm], plan),
                _about_omitted([refit for refit in omitted if refit.arm == each.arm]),
            )
            if sentence
        ],
        warnings=notices,
    )


def _final(comparison: Comparison) -> dict[str, Any]:
    return comparison.effects[-1].model_dump(include=set(Estimate.model_fields)) | {"arm": comparison.arm}


def _refits(full: ComparisonSet, changed: ComparisonSet) -> list[dict[str, Any]]:
    refits = []
    for base, own in zip(full.comparisons, changed.comparisons, strict=True):
        before, after = base.effects[-1].estimate, own.effects[-1].estimate
        shift = None if before is None or after is None else after - before
        refits.append(_final(own) | {"shift": shift, "effects": own.effects})
    return refits


def _tipping_point(comparison: Comparison, model: str, observed: int) -> TippingPoint:
    final, fields = comparison.effects[-1], _final(comparison) | {"model": model, "verdict": comparison.verdict}
    if final.lower is None or final.upper is None:
        return TippingPoint(**fields, per_period=None, message="The forecast has no interval to overturn.")
    change = tipping_point(final.lower, final.upper, final.period - observed)
    message = f"The interval at period {final.period} already includes zero, so its sign is open as it is."
    if change:
        message = (
            f"The interval at period {final.period} would reach zero if something that the surrogates do not "
            f"capture {'raised' if change > 0 else 'lowered'} the effect by a further {abs(change):.3g} in each period "
            f"after period {observed}."
        )
        first, last = comparison.effects[0].estimate, comparison.effects[observed - 1].estimate
        if first is not None and last is not None:
            message += f" For scale, the observed effect moved by {(last - first) / (observed - 1):+.3g} a period."
    return TippingPoint(**fields, per_period=change, message=message)


def _about_models(own: Comparison, model: str, of_auto: list[Comparison]) -> str:
    estimates = [each.effects[-1].estimate for each in (own, *of_auto)]
    if len(estimates) < 2 or None in estimates:
        return ""
    return (
        f'This examines "{model}", which forecasts {estimates[0]:+.3g}. "auto", the default of a forecast job, gives '
        f"{estimates[1]:+.3g}; to examine that, set {spec_field('model', 'auto')}."
    )


def _about_subsets(subsets: list[Subset], plan: AnalysisPlan) -> str:
    if not plan.surrogates:
        return "The forecast uses only the outcome's own past, so there is no surrogate to leave out."
    moved = [subset for subset in subsets if subset.matters]
    if not subsets:
        return ""
    if not moved:
        return "No choice of surrogates that was tried moves the forecast by more than its standard error."
    worst = max(moved, key=lambda subset: abs(subset.shift or np.inf))
    sentence = f"The forecast depends on its surrogates: without {quote_all(worst.left_out)} it " + (
        "runs away." if worst.shift is None else f"moves by {worst.shift:+.3g}."
    )
    singly = [subset for subset in subsets if len(subset.left_out) == 1]
    if needed := [subset.left_out[0] for subset in singly if subset.matters]:
        return f"{sentence} Each of these matters by itself: {quote_all(needed)}."
    if singly:
        return f"{sentence} None matters by itself: the others stand in for any one that is left out."
    return sentence


def _about_omitted(refits: list[Omitted]) -> str:
    if not (known := [refit for refit in refits if refit.shift]):
        return ""
    worst = max(known, key=lambda refit: abs(refit.shift or 0))
    return (
        f"Random noise in the treated outcome moves the forecast by at most {abs(worst.shift or 0):.3g} "
        f"(theta = {worst.theta:g}). That probes noise only; the tipping point covers a cause that pushes one way."
    )


def _plan(inputs: Inputs, spec: SensitivitySpec) -> AnalysisPlan:
    named = [inputs.dataset.metric(name) for subset in spec.subsets or () for name in subset]
    plan = plan_forecast(inputs, spec)
    if set(named) - set(plan.metrics):
        listed = [*(plan.metrics if spec.surrogates is None else spec.surrogates), *named]
        plan = plan_forecast(inputs, spec.model_copy(update={"surrogates": listed}))
    return plan


def _auto_plan(inputs: Inputs, spec: SensitivitySpec) -> list[AnalysisPlan]:
    """What a forecast job would do by default, where this job examines another model and that can be done."""
    if spec.model.name == "auto":
        return []
    try:
        plan = plan_forecast(inputs, spec.model_copy(update={"model": Auto()}))
        refuse_early(plan)
    except InvalidError:
        return []
    return [plan]


def _with_subsets(spec: SensitivitySpec, plan: AnalysisPlan) -> SensitivitySpec:
    subsets = spec.subsets
    if subsets is None and not plan.incomplete_surrogates:
        subsets = [[], *([name for name in plan.surrogates if name != out] for out in plan.surrogates)]
    if subsets is not None:
        unique = dict.fromkeys(
            tuple(dict.fromkeys([*plan.outcome.metrics, *map(plan.dataset.metric, each)])) for each in subsets
        )
        subsets = list(map(list, unique))
    return spec.model_copy(update={"subsets": subsets})
