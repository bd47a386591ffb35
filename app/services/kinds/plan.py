"""How much narrower will the interval be if the experiment runs for longer?"""

import numpy as np

from app.contracts.results import PlanOption, PlanResult
from app.contracts.specs import PlanSpec
from app.errors import Notice
from app.services.analysis.comparing import fit_arms
from app.services.analysis.describing import left_out
from app.services.analysis.fitting import Fit
from app.services.analysis.panel import Inputs
from app.services.analysis.scan import take_census
from app.services.analysis.setup import set_up_forecast
from app.services.analysis.survey import surveyed
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.planning import widths_by_run


def resolve(inputs: Inputs, spec: PlanSpec) -> PlanSpec:
    return set_up_forecast(inputs, spec).filled_forecast(spec)


def run(work: Work, inputs: Inputs, spec: PlanSpec) -> PlanResult:
    setup = surveyed(work, set_up_forecast(inputs, spec))
    spec = setup.filled_forecast(spec)
    work.record_spec(spec.model_dump(mode="json"))
    selection, design = setup.columns()
    census = take_census(work, selection, 0.1)
    notices = [*setup.all_notices(), *left_out(setup, census)]
    by_arm = {
        arm.label: widths_by_run(fit.inferred, design, fit.level)
        for arm, fit in zip(
            inputs.panel.manifest.arms[1:],
            fit_arms(work, setup, selection, design, spec.inference, census, notices),
            strict=True,
        )
        if isinstance(fit, Fit)
    }
    widest = np.max(list(by_arm.values()), axis=0)
    if not np.isfinite(widest).all():
        notices.append(Notice("undefined_estimate", "Some widths do not exist, as the fit ran away or is undefined."))
    enough = np.flatnonzero(widest <= spec.target_width)
    recommended = design.observed + int(enough[0]) if len(enough) else None
    return PlanResult(
        **setup.heading(),
        model=setup.model.name,
        observed_periods=design.observed,
        horizon=design.horizon,
        level=spec.inference.level,
        target_width=spec.target_width,
        current_width=widest[0],
        options=[
            PlanOption(
                observed_periods=design.observed + extra,
                expected_width=widest[extra],
                by_arm={arm: widths[extra] for arm, widths in by_arm.items()},
            )
            for extra in range(1, len(widest))
        ],
        recommended_periods=recommended,
        message=_advice(recommended, design.observed, spec.target_width, widest),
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
