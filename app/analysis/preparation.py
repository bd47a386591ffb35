"""The opening that the kinds with one model share: from a spec to a plan and a fit request."""

from dataclasses import replace

from app.analysis.billing import unused_billing
from app.analysis.inputs import Inputs
from app.analysis.matrix import lay_out, refuse_early
from app.analysis.plan import AnalysisPlan, Forecasting
from app.analysis.request import FitRequest
from app.analysis.survey import resolve_surrogates_and_caps
from app.contracts.specs import Inference
from app.steps import Executor


def checked(plan: AnalysisPlan, spec: Forecasting) -> Forecasting:
    """The spec with its defaults filled in, once all that can be refused without the data has been."""
    refuse_early(plan)
    return plan.filled_forecast(spec)


def settle(
    executor: Executor, inputs: Inputs, plans: list[AnalysisPlan], inference: Inference
) -> list[tuple[AnalysisPlan, FitRequest]]:
    settled = []
    for plan in resolve_surrogates_and_caps(executor, inputs, plans):
        plan, matrix = replace(plan, notices=plan.notices + unused_billing(plan)), lay_out(plan)
        request = FitRequest.of(plan, matrix, inference, with_verdict=True)
        settled.append((replace(plan, notices=plan.notices + matrix.notices), request))
    return settled
