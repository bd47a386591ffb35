"""The effect in each period up to a horizon."""

from app.contracts.results import ForecastResult
from app.contracts.specs import ForecastSpec
from app.services.analysis.comparing import compare
from app.services.analysis.panel import Inputs
from app.services.analysis.setup import (
    Setup,
    admit_surrogates,
    observed_periods,
    require_horizon,
    require_units,
    set_up,
)
from app.services.work import Work


def resolve(inputs: Inputs, spec: ForecastSpec) -> ForecastSpec:
    setup = _set_up(inputs, spec)
    if not setup.doubtful:
        _, design = setup.columns()
        for arm in inputs.panel.manifest.arms:
            require_units(setup, design, arm.label, arm.units, arm.units)
    return _filled(spec, setup)


def run(work: Work, inputs: Inputs, spec: ForecastSpec) -> ForecastResult:
    setup = admit_surrogates(work, _set_up(inputs, spec), 0.05)
    spec = _filled(spec, setup)
    work.record_spec(spec.model_dump(mode="json"))
    findings = compare(work, setup, *setup.columns(), spec.inference)
    return ForecastResult(
        model=setup.model.name,
        outcome=setup.outcome_spec,
        surrogates=list(setup.metrics),
        observed_periods=setup.observed,
        horizon=spec.horizon,
        level=spec.inference.level,
        comparisons=findings.comparisons,
        warnings=[*setup.notices, *findings.notices],
    )


def _set_up(inputs: Inputs, spec: ForecastSpec) -> Setup:
    observed = observed_periods(inputs.panel, spec.observed_periods)
    require_horizon(observed, spec.horizon)
    return set_up(inputs.panel, spec, spec.model, observed, spec.horizon)


def _filled(spec: ForecastSpec, setup: Setup) -> ForecastSpec:
    replicates = spec.inference.replicates or setup.model.default_replicates
    inference = spec.inference.model_copy(update={"replicates": replicates})
    own = {"observed_periods": setup.observed, "model": setup.model, "inference": inference}
    return spec.model_copy(update=setup.filled() | own)
