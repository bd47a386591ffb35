"""Does the experiment meet the assumptions that a forecast stands on?"""

from itertools import combinations, pairwise

import numpy as np

from app.contracts.results import AssumptionTest, AssumptionTestsResult
from app.contracts.specs import MAX_PAIRS, AssumptionTestsSpec
from app.errors import InvalidError, Notice, counted
from app.ingest.source import fold
from app.services.analysis.checking import check_attrition, check_balance, check_sample_ratio, match_arms
from app.services.analysis.describing import left_out
from app.services.analysis.panel import Inputs
from app.services.analysis.scan import plan_buckets, sum_buckets, take_census
from app.services.analysis.selection import Selection
from app.services.analysis.setup import Setup, observed_periods, set_up
from app.services.analysis.survey import surveyed
from app.services.work import Work
from app.stats.buckets import Buckets
from app.stats.checks.base import Check, CheckName
from app.stats.checks.comparability import comparability
from app.stats.checks.parallel_trends import parallel_trends
from app.stats.checks.stability import Law, stability
from app.stats.design import Design
from app.stats.models.base import Model

Pairs = list[tuple[int, int]]
OF_THE_LAW: tuple[CheckName, ...] = ("comparability", "parallel_trends", "stability")


class _Periods(Model):
    """Fits nothing: it only says which periods to read."""

    name: str = "assumption_tests"
    first: int

    def first_period(self, observed: int, horizon: int) -> int:
        return self.first


def resolve(inputs: Inputs, spec: AssumptionTestsSpec) -> AssumptionTestsSpec:
    setup, pairs = _set_up(inputs, spec)
    return _filled(spec, setup, pairs)


def run(work: Work, inputs: Inputs, spec: AssumptionTestsSpec) -> AssumptionTestsResult:
    setup, pairs = _set_up(inputs, spec)
    setup = surveyed(work, setup)
    work.record_spec(_filled(spec, setup, pairs).model_dump(mode="json"))
    panel, (selection, design) = inputs.panel, setup.columns()
    ratio = check_sample_ratio(work, panel)
    balances = check_balance(work, panel, setup.metrics, 0.15)
    attritions = check_attrition(work, selection, 0.2)
    laws, notices = _test_the_law(work, setup, selection, design, spec, pairs)
    tests = [AssumptionTest(arm=None, **vars(ratio))]
    for arm, balance, attrition, law in zip(panel.manifest.arms[1:], balances, attritions, laws, strict=True):
        tests += [AssumptionTest(arm=arm.label, **vars(check)) for check in (balance, attrition, *law)]
    return AssumptionTestsResult(
        **setup.heading(),
        control=panel.manifest.arms[0].label,
        observed_periods=setup.observed,
        tests=tests,
        warnings=[*setup.notices, *notices],
    )


def _test_the_law(
    work: Work, setup: Setup, selection: Selection, design: Design, spec: AssumptionTestsSpec, pairs: Pairs
) -> tuple[list[list[Check]], list[Notice]]:
    """The three tests of how one period follows from another, for each treated arm."""
    labels = [arm.label for arm in setup.panel.manifest.arms]

    def none(reason: str) -> list[Check]:
        return [Check(name, "not_applicable", reason) for name in OF_THE_LAW]

    if not pairs:
        reason = f"Two periods can be compared only once {spec.lag + 2} have been observed. Run the test again then."
        return [none(reason)] * (len(labels) - 1), []
    census = take_census(work, selection, 0.25)
    buckets = sum_buckets(work, selection, plan_buckets(census, len(selection.variables)), 0.5)
    notices = left_out(setup, census)
    too_few = none("Too few units of an arm have every needed value. Choose fewer metrics or periods.")
    if 0 not in buckets:
        return [too_few] * (len(labels) - 1), notices
    named = {fold(name) for name in spec.match_on or design.metrics}
    metrics = np.flatnonzero([fold(name) in named for name in design.metrics])
    periods = sorted({period for pair in pairs for period in pair})
    law = Law(design, periods, spec.lag, metrics, design.linear_outcome(buckets[0].mean))
    spread = max(_spread(law, arm) for arm in buckets.values())
    if not spread:
        return [none("The outcome does not vary between units, so there is no law to test.")] * (
            len(labels) - 1
        ), notices
    matched, more = match_arms(work, selection, law, pairs, census.units[:, 0], spread)
    if spec.pairs is None and len(pairs) < len(periods) * (len(periods) - 1) / 2:
        more.append(Notice("adjacent_pairs", f"Only adjacent periods were compared: all pairs are over {MAX_PAIRS:,}."))
    checks = [
        [
            comparability((matched[0], matched[arm]), spec.lag, spread),
            parallel_trends((matched[0], matched[arm]), spec.lag, spread),
            stability(law, {labels[0]: buckets[0], labels[arm]: buckets[arm]}),
        ]
        if arm in buckets
        else too_few
        for arm in range(1, len(labels))
    ]
    return checks, notices + more


def _spread(law: Law, arm: Buckets) -> float:
    """The outcome's standard deviation between units, over the compared periods."""
    moments = arm.moments(np.ones((1, len(arm))))
    columns = (law.design.at(period)[: len(law.outcome)] for period in law.periods)
    return float(np.sqrt(np.mean([law.outcome @ moments.block(own, own)[0] @ law.outcome for own in columns]).clip(0)))


def _set_up(inputs: Inputs, spec: AssumptionTestsSpec) -> tuple[Setup, Pairs]:
    panel = inputs.panel
    observed = observed_periods(panel, spec.observed_periods)
    periods = range(1 + spec.lag, observed + 1)
    default = combinations(periods, 2) if len(periods) * (len(periods) - 1) <= 2 * MAX_PAIRS else pairwise(periods)
    pairs = sorted({(min(pair), max(pair)) for pair in spec.pairs or default})
    for earlier, later in pairs:
        if earlier == later or later > observed:
            raise InvalidError(
                "invalid_periods",
                f'"pairs" has [{earlier}, {later}], but a pair is two different periods among the '
                f"{counted(observed, 'observed one')}.",
            )
    if spec.match_on:
        covariates = [name for name in spec.match_on if fold(name) in map(fold, panel.manifest.covariates)]
        metrics = [name for name in spec.match_on if name not in covariates]
        spec = spec.model_copy(update={"surrogates": [*(spec.surrogates or ()), *metrics], "covariates": covariates})
    model = _Periods(first=min([1, *(earlier - spec.lag for earlier, _ in pairs)]))
    return set_up(inputs, spec, model, observed, observed), pairs


def _filled(spec: AssumptionTestsSpec, setup: Setup, pairs: Pairs) -> AssumptionTestsSpec:
    return spec.model_copy(update=setup.filled() | {"observed_periods": setup.observed, "pairs": pairs or None})
