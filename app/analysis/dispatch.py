"""Finds the code for a job, by its kind."""

from typing import Any, Protocol

from app.analysis.inputs import Inputs
from app.analysis.kinds import assumption_tests, backtest, design, forecast, learn, readout, run_length, sensitivity
from app.contracts.base import Reply, Spec
from app.contracts.specs import JobSpec
from app.steps import Executor


class Kind(Protocol):
    def resolve(self, inputs: Inputs, spec: Any) -> Spec: ...

    def run(self, executor: Executor, inputs: Inputs, spec: Any) -> Reply: ...


_KINDS: dict[str, Kind] = {
    "forecast": forecast,
    "backtest": backtest,
    "assumption_tests": assumption_tests,
    "sensitivity": sensitivity,
    "plan": run_length,
    "learn": learn,
    "readout": readout,
    "design": design,
}


def resolve(inputs: Inputs, spec: JobSpec) -> Spec:
    """The spec with its defaults filled in, or a refusal. Reads no data."""
    return _KINDS[spec.kind].resolve(inputs, spec)


def run(executor: Executor, inputs: Inputs, spec: JobSpec) -> Reply:
    return _KINDS[spec.kind].run(executor, inputs, spec)
