"""Finds the code for a job, by its kind and its dataset's layout."""

from typing import Any, Protocol

from app.analysis.inputs import Inputs
from app.analysis.kinds import assumption_tests, backtest, forecast, learn, readout, run_length, sensitivity
from app.analysis.snapshots import kinds as on_snapshots
from app.contracts.base import Reply, Spec
from app.contracts.specs import JobSpec
from app.steps import Executor


class Kind(Protocol):
    def resolve(self, inputs: Inputs, spec: Any) -> Spec: ...

    def run(self, executor: Executor, inputs: Inputs, spec: Any) -> Reply: ...


_OF_UNITS: dict[str, Kind] = {
    "forecast": forecast,
    "backtest": backtest,
    "assumption_tests": assumption_tests,
    "sensitivity": sensitivity,
    "plan": run_length,
}
_OF_ANY_LAYOUT: dict[str, Kind] = {"learn": learn, "readout": readout}


def resolve(inputs: Inputs, spec: JobSpec) -> Spec:
    """The spec with its defaults filled in, or a refusal. Reads no data."""
    return _kind(inputs, spec).resolve(inputs, spec)


def run(executor: Executor, inputs: Inputs, spec: JobSpec) -> Reply:
    return _kind(inputs, spec).run(executor, inputs, spec)


def _kind(inputs: Inputs, spec: JobSpec) -> Kind:
    if spec.kind in _OF_ANY_LAYOUT:
        return _OF_ANY_LAYOUT[spec.kind]
    return on_snapshots if inputs.dataset.spec.layout == "snapshots" else _OF_UNITS[spec.kind]
