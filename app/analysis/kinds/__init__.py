"""The kinds of job. A new one is a module here and a line in `KINDS`."""

from typing import Any, Protocol

from app.analysis.inputs import Inputs
from app.analysis.kinds import assumption_tests, backtest, forecast, plan, sensitivity
from app.contracts.results import AnalysisResult
from app.contracts.specs import AnalysisSpec
from app.steps import Executor


class Kind(Protocol):
    def resolve(self, inputs: Inputs, spec: Any) -> AnalysisSpec:
        """The spec with its defaults filled in, or a refusal. Reads no data."""

    def run(self, executor: Executor, inputs: Inputs, spec: Any) -> AnalysisResult: ...


KINDS: dict[str, Kind] = {
    "forecast": forecast,
    "backtest": backtest,
    "assumption_tests": assumption_tests,
    "sensitivity": sensitivity,
    "plan": plan,
}
