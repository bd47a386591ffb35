"""How far the forecast moves when its inputs are changed, and what it would take to overturn it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from app.contracts.results import Comparison, Estimate, Omitted, SensitivityResult, Subset, TippingPoint
from app.contracts.specs import Inference, SensitivitySpec
from app.errors import Notice, quote, quote_all
from app.services.analysis.checking import experiment_checks
from app.services.analysis.comparing import Findings, compare
from app.services.analysis.panel import Inputs
from app.services.analysis.selection import Disturbance, Selection
from app.services.analysis.setup import Setup, set_up_forecast
from app.services.analysis.survey import surveyed
from app.services.work import Work
from app.stats.design import Design


def resolve(inputs: Inputs, spec: SensitivitySpec) -> SensitivitySpec:
    return _filled(spec, _set_up(inputs, spec))


def run(work: Work, inputs: Inputs, spec: SensitivitySpec) -> SensitivityResult:
    setup = surveyed(work, _set_up(inputs, spec))
    spec = _filled(spec, setup)
    work.record_spec(spec.model_dump(mode="json"))
    selection, design = setup.columns()
    outcome = [selection.variables[column] for column in design.columns[1 - design.first :, 0]]
    values = selection.pooled_sample(work, outcome)
    spread = float(np.sqrt(values.var(axis=1).mean())) if values.size else 0.0
    subsets = spec.subsets or []
    variants = [(selection, design.keeping(set(subset))) for subset in subsets]
    variants += [
        (replace(selection, disturbance=Disturbance(tuple(outcome), theta * spread, spec.seed)), design)
        for theta in spec.thetas
    ]
    changed = list(work.map("refitting", partial(_refit, setup, spec.inference), variants, 0.85, spread=True))
    full = compare(work, setup, selection, design, spec.inference, experiment_checks(work, selection))
    by_subset = [
        Subset(
            **refit,
            surrogates=subset,
            left_out=[name for name in setup.others if name not in subset],
            matters=refit["shift"] is None or abs(refit["shift"]) > (base.effects[-1].std_error or 0),
        )
        for subset, findings in zip(subsets, changed, strict=False)
        for base, refit in zip(full.comparisons, _refits(full, findings), strict=True)
    ]
    omitted = [
        Omitted(**refit, theta=theta)
        for theta, findings in zip(spec.thetas, changed[len(subsets) :], strict=True)
        for refit in _refits(full, findings)
    ]
    notices = [*setup.all_notices(), *full.notices]
    if any(refit.estimate is None or refit.lower is None for refit in (*by_subset, *omitted)):
        notices.append(Notice("undefined_refit", "Some refits ran away, so their figures do not exist."))
    return SensitivityResult(
        **setup.heading(),
        model=setup.model.name,
        control=inputs.panel.manifest.arms[0].label,
        observed_periods=setup.observed,
        horizon=spec.horizon,
        level=spec.inference.level,
        subsets=by_subset,
        omitted=omitted,
        tipping_points=[_tipping_point(comparison, design.observed) for comparison in full.comparisons],
        findings=[
            f"{quote(each.arm)}: {sentence}" if len(full.comparisons) > 1 else sentence
            for each in full.comparisons
            for sentence in (
                _about_subsets([subset for subset in by_subset if subset.arm == each.arm], setup),
                _about_omitted([refit for refit in omitted if refit.arm == each.arm]),
            )
            if sentence
        ],
        warnings=notices,
    )


def _refit(setup: Setup, inference: Inference, work: Work, variant: tuple[Selection, Design]) -> Findings:
    return compare(work, setup, *variant, inference)


def _final(comparison: Comparison) -> dict[str, Any]:
    return comparison.effects[-1].model_dump(include=set(Estimate.model_fields)) | {"arm": comparison.arm}


def _refits(full: Findings, changed: Findings) -> list[dict[str, Any]]:
    refits = []
    for base, own in zip(full.comparisons, changed.comparisons, strict=True):
        before, after = base.effects[-1].estimate, own.effects[-1].estimate
        shift = None if before is None or after is None else after - before
        refits.append(_final(own) | {"shift": shift, "effects": own.effects})
    return refits


def _tipping_point(comparison: Comparison, observed: int) -> TippingPoint:
    final, fields = comparison.effects[-1], _final(comparison) | {"verdict": comparison.verdict}
    if final.lower is None or final.upper is None:
        return TippingPoint(**fields, per_period=None, message="The forecast has no interval to overturn.")
    change = (0 - float(np.clip(0, final.lower, final.upper))) / (final.period - observed)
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


def _about_subsets(subsets: list[Subset], setup: Setup) -> str:
    if not setup.others:
        return "The forecast uses only the outcome's own past, so there is no surrogate to leave out."
    moved = [subset for subset in subsets if subset.matters]
    if not moved:
        return "No choice of surrogates that was tried moves the forecast by more than its standard error." * bool(
            subsets
        )
    worst = max(moved, key=lambda subset: abs(subset.shift or np.inf))
    sentence = f"The forecast depends on its surrogates: without {quote_all(worst.left_out)} it " + (
        "runs away." if worst.shift is None else f"moves by {worst.shift:+.3g}."
    )
    singly = [subset for subset in subsets if len(subset.left_out) == 1]
    if needed := [subset.left_out[0] for subset in singly if subset.matters]:
        return f"{sentence} Each of these matters by itself: {quote_all(needed)}."
    return sentence + " None matters by itself: the others stand in for any one that is left out." * bool(singly)


def _about_omitted(refits: list[Omitted]) -> str:
    if not (known := [refit for refit in refits if refit.shift]):
        return ""
    worst = max(known, key=lambda refit: abs(refit.shift or 0))
    return (
        f"Random noise in the treated outcome moves the forecast by at most {abs(worst.shift or 0):.3g} "
        f"(theta = {worst.theta:g}). That probes noise only; the tipping point covers a cause that pushes one way."
    )


def _set_up(inputs: Inputs, spec: SensitivitySpec) -> Setup:
    named = [inputs.panel.metric(name) for subset in spec.subsets or () for name in subset]
    setup = set_up_forecast(inputs, spec)
    if set(named) - set(setup.metrics):
        listed = [*(setup.metrics if spec.surrogates is None else spec.surrogates), *named]
        setup = set_up_forecast(inputs, spec.model_copy(update={"surrogates": listed}))
    return setup


def _filled(spec: SensitivitySpec, setup: Setup) -> SensitivitySpec:
    subsets = spec.subsets
    if subsets is None and not setup.doubtful:
        subsets = [[], *([name for name in setup.others if name != out] for out in setup.others)]
    if subsets is not None:
        unique = dict.fromkeys(
            tuple(dict.fromkeys([*setup.outcome, *map(setup.panel.metric, each)])) for each in subsets
        )
        subsets = list(map(list, unique))
    return setup.filled_forecast(spec).model_copy(update={"subsets": subsets})
