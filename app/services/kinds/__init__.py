"""The kinds of job. A new one is a module here and a line in `KINDS`."""

from typing import Any, Protocol

from app.contracts.results import AnalysisResult
from app.contracts.specs import AnalysisSpec
from app.services.analysis.panel import Inputs
from app.services.kinds import assumption_tests, backtest, forecast, plan, sensitivity
from app.services.work import Work


class Kind(Protocol):
    def resolve(self, inputs: Inputs, spec: Any) -> AnalysisSpec:
        """The spec with its defaults filled in, or a refusal. Reads no shard."""

    def run(self, work: Work, inputs: Inputs, spec: Any) -> AnalysisResult: ...


KINDS: dict[str, Kind] = {
    "forecast": forecast,
    "backtest": backtest,
    "assumption_tests": assumption_tests,
    "sensitivity": sensitivity,
    "plan": plan,
}
