"""Does the experiment meet the assumptions that a forecast stands on?"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import ClassVar, get_args

from app.analysis.inputs import Inputs
from app.analysis.losses import left_out
from app.analysis.matrix import lay_out, refuse_early
from app.analysis.plan import AnalysisPlan, observed_periods, plan_analysis
from app.analysis.refusals import needs_units
from app.analysis.survey import resolve_surrogates_and_caps
from app.analysis.transition_tests import Pairs, check_transitions, not_applicable
from app.contracts.results import AssumptionTest, AssumptionTestsResult
from app.contracts.specs import MAX_PAIRS, AssumptionTestsSpec
from app.errors import InvalidError, Notice, counted, spec_field
from app.sources.need import Need
from app.stats.checks.base import Check, CheckName
from app.stats.models.base import Model
from app.steps import Executor
from app.text import fold


@dataclass(frozen=True, kw_only=True)
class _Periods(Model):
    """Fits nothing: it only says which periods to read."""

    name: str = "assumption_tests"
    first: int
    works_on_readings: ClassVar[bool] = True

    def first_period(self, observed: int, horizon: int) -> int:
        return self.first


def resolve(inputs: Inputs, spec: AssumptionTestsSpec) -> AssumptionTestsSpec:
    plan, pairs = _plan(inputs, spec)
    refuse_early(plan)
    return _filled(spec, plan, pairs)


def run(executor: Executor, inputs: Inputs, spec: AssumptionTestsSpec) -> AssumptionTestsResult:
    plan, pairs = _plan(inputs, spec)
    [plan] = resolve_surrogates_and_caps(executor, inputs, [plan])
    executor.record_spec(_filled(spec, plan, pairs).model_dump(mode="json"))
    dataset, matrix = inputs.dataset, lay_out(plan)
    checks, before = matrix.checks, matrix.checks.before_treatment(dataset, plan.metrics)
    summary = inputs.summarise(checks.need(dataset) + Need.of([before, matrix.table if pairs else None]), executor)

    notices = [*plan.notices, *checks.notices(dataset, summary)]
    if dataset.holds_readings:
        reason = needs_units("this test").message
        by_arm = [[Check(name, "not_applicable", reason) for name in get_args(CheckName)[1:]] for _ in dataset.arms[1:]]
    elif pairs:
        match_on = spec.match_on or list(plan.metrics)
        by_arm, found = check_transitions(executor, inputs, summary, matrix, pairs, spec.lag, match_on)
        units = summary.census(matrix.table.population).units.sum(axis=1)
        notices += [*left_out(dataset, units, plan.observed), *found, *_adjacent(spec, pairs)]
    else:
        reason = f"Two periods can be compared only once {spec.lag + 2} have been observed. Run the test again then."
        by_arm = [not_applicable(reason) for _ in dataset.arms[1:]]
    tests = [AssumptionTest(arm=None, **vars(checks.sample_ratio(dataset, summary)))]
    for arm, own in enumerate(by_arm, 1):
        of_units = (
            ()
            if dataset.holds_readings
            else (checks.balance(before, summary, arm), checks.attrition(dataset, summary, arm))
        )
        tests += [AssumptionTest(arm=dataset.arms[arm], **vars(check)) for check in (*of_units, *own)]
    return AssumptionTestsResult(
        **plan.heading(), control=dataset.arms[0], observed_periods=plan.observed, tests=tests, warnings=notices
    )


def _adjacent(spec: AssumptionTestsSpec, pairs: Pairs) -> list[Notice]:
    periods = len({period for pair in pairs for period in pair})
    if spec.pairs or len(pairs) == periods * (periods - 1) / 2:
        return []
    return [Notice("adjacent_pairs", f"Only adjacent periods were compared: all pairs are over {MAX_PAIRS:,}.")]


def _plan(inputs: Inputs, spec: AssumptionTestsSpec) -> tuple[AnalysisPlan, Pairs]:
    dataset = inputs.dataset
    observed = observed_periods(dataset, spec.observed_periods)
    periods = range(1 + spec.lag, observed + 1)
    default = combinations(periods, 2) if len(periods) * (len(periods) - 1) <= 2 * MAX_PAIRS else pairwise(periods)
    pairs = sorted({(min(pair), max(pair)) for pair in spec.pairs or default})
    for earlier, later in pairs:
        if earlier == later or later > observed:
            raise InvalidError(
                "invalid_periods",
                f"{spec_field('pairs')} has [{earlier}, {later}], but a pair is two different periods among the "
                f"{counted(observed, 'observed one')}.",
            )
    if spec.match_on:
        covariates = [name for name in spec.match_on if fold(name) in map(fold, dataset.manifest.covariates)]
        metrics = [name for name in spec.match_on if name not in covariates]
        spec = spec.model_copy(update={"surrogates": [*(spec.surrogates or ()), *metrics], "covariates": covariates})
    model = _Periods(first=min([1, *(earlier - spec.lag for earlier, _ in pairs)]))
    # Units are compared across periods, so only those that have them all can serve.
    return replace(plan_analysis(inputs, spec, model, observed, observed), keeps_units=False), pairs


def _filled(spec: AssumptionTestsSpec, plan: AnalysisPlan, pairs: Pairs) -> AssumptionTestsSpec:
    return spec.model_copy(update=plan.filled() | {"observed_periods": plan.observed, "pairs": pairs or None})
