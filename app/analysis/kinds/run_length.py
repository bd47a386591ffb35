"""How much narrower will the interval be if the experiment runs for longer?"""

from dataclasses import replace
from typing import get_args

import numpy as np

from app.analysis.comparisons import compare_all
from app.analysis.inputs import Inputs
from app.analysis.plan import plan_forecast
from app.analysis.preparation import checked, settle
from app.contracts.results import Level, PlanOption, PlanResult
from app.contracts.specs import DEFAULT_RELATIVE_WIDTH, PlanSpec
from app.errors import InvalidError, Notice, spec_field
from app.stats.arrays import Array
from app.steps import Executor


def resolve(inputs: Inputs, spec: PlanSpec) -> PlanSpec:
    return checked(plan_forecast(inputs, spec), spec)


def run(executor: Executor, inputs: Inputs, spec: PlanSpec) -> PlanResult:
    [(plan, request)] = settle(executor, inputs, [plan_forecast(inputs, spec)], spec.inference)
    executor.record_spec(plan.filled_forecast(spec).model_dump(mode="json"))
    found = compare_all(executor, inputs, [replace(request, with_widths=True)])[0].required()
    notices, by_arm = [*plan.notices, *found.experiment_notices, *found.notices], found.widths_by_run
    observed, comparisons = plan.observed, found.comparisons
    control_mean = comparisons[0].effects[-1].control_mean
    target = spec.target_width or (spec.target_relative_width or DEFAULT_RELATIVE_WIDTH) * abs(control_mean or 0)
    if not (spec.target_width or (target and comparisons[0].effects[-1].relative)):
        message = (
            "The control's mean cannot be told from zero, so there is no lift to aim at. Set "
            f"{spec_field('target_width')}."
        )
        raise InvalidError("no_relative_width", message)
    widest = np.max(list(by_arm.values()), axis=0)
    if not np.isfinite(widest).all():
        notices.append(Notice("undefined_estimate", "Some widths do not exist, as the fit ran away or is undefined."))
    enough = np.flatnonzero(widest <= target)
    recommended = observed + int(enough[0]) if len(enough) else None
    return PlanResult(
        **plan.heading(),
        model=plan.model.name,
        observed_periods=observed,
        horizon=spec.horizon,
        level=spec.inference.level,
        target_width=target,
        control_mean=control_mean,
        current_width=widest[0],
        options=[
            PlanOption(
                observed_periods=observed + extra,
                expected_width=widest[extra],
                by_arm={arm: widths[extra] for arm, widths in by_arm.items()},
            )
            for extra in range(1, len(widest))
        ],
        recommended_periods=recommended,
        message=_advice(recommended, observed, target, widest),
        verdict=max((each.verdict for each in comparisons), key=lambda each: get_args(Level).index(each.level)),
        warnings=notices,
    )


def _advice(recommended: int | None, observed: int, target: float, widths: Array) -> str:
    if recommended == observed:
        return f"The interval is already {widths[0]:.3g} wide, within the target of {target:.3g}."
    if recommended:
        return (
            f"Run to period {recommended}, which is {recommended - observed} more: the interval should narrow from "
            f"{widths[0]:.3g} to about {widths[recommended - observed]:.3g}, within the target of {target:.3g}."
        )
    if not np.isfinite(widths[-1]):
        return "No width could be worked out, so there is no advice."
    factor = float(widths[-1]) / target
    return (
        f"Waiting cannot reach the target of {target:.3g}: even observed, the last period's interval would be "
        f"{widths[-1]:.3g} wide. That takes about {factor * factor:.3g} times the units."
    )
