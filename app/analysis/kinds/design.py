"""How many units and periods does a lasting lift need, for a readout to say `ship`?"""

import math
from functools import partial

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.rehearsal import Rehearsal
from app.analysis.survey import resolve_surrogates_and_caps
from app.analysis.untreated import plan_history, read_trial
from app.contracts.results import DesignOption, DesignResult
from app.contracts.specs import DesignSpec
from app.errors import InvalidError, Notice, counted, quote, spec_field
from app.stats.data.design import Design
from app.stats.sizing.power import PowerCurves, power_curves
from app.stats.sizing.trial import Trial
from app.steps import Executor, Stage
from app.text import fold

REHEARSING = Stage("simulating readouts", 0.1, 0.99)
LONGEST_RUN = 104
MOST_OPTIONS = 26
LEAST_SHARE = 1e-4


def resolve(inputs: Inputs, spec: DesignSpec) -> DesignSpec:
    _allocation(inputs, spec)
    return spec.model_copy(update={"outcome": plan_history(inputs, spec).outcome_spec})


def run(executor: Executor, inputs: Inputs, spec: DesignSpec) -> DesignResult:
    [plan] = resolve_surrogates_and_caps(executor, inputs, [plan_history(inputs, spec)])
    allocation = _allocation(inputs, spec)
    control, *treated = allocation.values()
    trial, notices = read_trial(executor, inputs, plan, spec, (control, min(treated)))
    filled = {"outcome": plan.outcome_spec, "pre_periods": trial.untreated.before}
    executor.record_spec(spec.model_copy(update=filled).model_dump(mode="json"))

    design = Design(plan.metrics, np.zeros((0, 0), np.intp), spec.horizon, period_days=plan.dataset.period_days)
    readout, last = Rehearsal(trial, design, len(treated), inputs.prior), min(spec.horizon - 1, LONGEST_RUN)
    report = partial(executor.report, REHEARSING)
    options = _options(power_curves(trial, readout, last, spec.power, spec.units_per_period, spec.seed, report), spec)
    enough = [each for each in options if each.power >= spec.power]
    recommended = min(enough, key=lambda each: each.units * each.observed_periods, default=None)
    return DesignResult(
        **filled,
        lift=spec.lift,
        horizon=spec.horizon,
        target_power=spec.power,
        allocation=allocation,
        units_per_period=spec.units_per_period,
        drivers=[name for name in plan.drivers or () if name in trial.names],
        options=options,
        recommended=recommended,
        message=_advice(spec, options, recommended),
        assumptions=_assumptions(spec, trial, allocation, plan.observed),
        warnings=[*plan.notices, *notices, *_percentage(spec.lift)],
    )


def _allocation(inputs: Inputs, spec: DesignSpec) -> dict[str, float]:
    """Shares that add up to 1, with the control's first."""
    asked = spec.allocation
    weights = asked if isinstance(asked, dict) else {"control": 1 - asked, "treatment": asked}
    controls = "control", fold(inputs.dataset.arms[0])
    arms = sorted(weights, key=lambda arm: [fold(arm) != each for each in controls])
    shares = {arm: weights[arm] / sum(weights.values()) for arm in arms}
    if min(shares.values()) < LEAST_SHARE:
        message = f"Each arm in {spec_field('allocation')} needs at least {LEAST_SHARE:.2%} of the units."
        raise InvalidError("invalid_allocation", message)
    return shares


def _options(curves: PowerCurves, spec: DesignSpec) -> list[DesignOption]:
    if spec.units_per_period:
        sizes, powers = spec.units_per_period * curves.periods, curves.power[:, 0].round(3)
    else:
        sizes, powers = curves.reaching(spec.power)
        sizes = np.array([_rounded_up(size) for size in np.minimum.accumulate(sizes)])
    rows = zip(curves.periods.tolist(), sizes.tolist(), powers.tolist(), strict=True)
    options = [DesignOption(observed_periods=period, units=units, power=power) for period, units, power in rows]
    enough = [each for each in options if each.power >= spec.power]
    options = options if spec.units_per_period else enough or options
    step = math.ceil(len(options) / MOST_OPTIONS)
    return [each for each in options if each.observed_periods % step == 0 or each in (*enough[:1], options[-1])]


def _rounded_up(size: float) -> int:
    """To three digits, as the rest are noise."""
    unit = 10 ** max(int(math.log10(size)) - 2, 0)
    return int(math.ceil(size / unit) * unit)


def _advice(spec: DesignSpec, options: list[DesignOption], best: DesignOption | None) -> str:
    aim, first, last = f"a lasting lift of {100 * spec.lift:+.3g}%", options[0], options[-1]
    if best is None:
        cause = (
            f"{spec.units_per_period:,} units a period will not" if spec.units_per_period else "No practical size will"
        )
        way_out = "Let more units in, or plan for a larger lift." if spec.units_per_period else "Ask for less power."
        return (
            f"{cause} reach a power of {spec.power:.0%}. After {last.observed_periods} periods, with {last.units:,} "
            f"units, the chance that {aim} is shipped is {last.power:.0%}. {way_out}"
        )
    chance = "over 99%" if best.power > 0.99 else f"{best.power:.0%}"
    advice = (
        f"Run for {best.observed_periods} periods with {best.units:,} units in all. The chance that {aim} is shipped "
        f"by then is {chance}."
    )
    if spec.units_per_period:
        return advice
    if first is not best:
        advice += f" The shortest run that can do so is {first.observed_periods} periods, with {first.units:,} units."
    if last is not best:
        advice += f" With {last.observed_periods} periods, {last.units:,} units will do."
    return advice


def _assumptions(spec: DesignSpec, trial: Trial, allocation: dict[str, float], seen: int) -> list[str]:
    way = "how often units act" if spec.through == "frequency" else "what each act is worth"
    lift = f"The lift is in {way}, from period 1 on and for good."
    if trial.event:
        lift = (
            "The outcome is an event that happens once. Its hazard changes steadily, to give the lift by the horizon."
        )
    elif trial.is_ratio:
        lift = "The lift is in the ratio's numerator, from period 1 on and for good."
    before = f"The readout adjusts for {counted(trial.untreated.before, 'pre-period')}."
    if not (trial.untreated.before or trial.event):
        before = "The data will have no pre-periods. If they will, say how many: that saves units."
    split = ", ".join(f"{100 * share:.3g}% in {quote(arm)}" for arm, share in allocation.items())
    entry = "All the units enter at the start"
    if spec.units_per_period:
        entry = f"In each period {spec.units_per_period:,} new units enter"
    return [
        lift,
        before,
        f"{entry}: {split}. The first is the control.",
        f"Units behave as in the history's periods 1 to {seen}, and go on in that way.",
        f"A default readout with this one goal and a horizon of {spec.horizon} is asked after every period.",
    ]


def _percentage(lift: float) -> list[Notice]:
    message = f"The {spec_field('lift')} is {lift:g}, which means {lift:.0%}. For {lift:g}%, send {lift / 100:g}."
    return [Notice("suspected_lift", message)] if lift >= 1 else []
