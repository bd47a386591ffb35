"""Runs fit requests: one scan for all of them, then each arm against the control."""

from dataclasses import dataclass, field

from app.analysis.actuals import actuals_by_arm
from app.analysis.fit import ArmFits, fit_arms
from app.analysis.inputs import Inputs
from app.analysis.losses import loss_notices
from app.analysis.refits import FITTING
from app.analysis.request import FitRequest
from app.analysis.results import fit_figures, fit_notices
from app.contracts.results import Comparison, Verdict
from app.errors import InvalidError, Notice, quote
from app.sources.blanks import learning_units
from app.sources.bucketing import BUCKET_CELLS, cells
from app.sources.description import Description
from app.sources.need import Need, Table
from app.sources.summary import Summary
from app.stats.checks.scoring import Actuals
from app.stats.decision.case import Labels, case_of
from app.stats.decision.verdict import judge
from app.stats.fitting import Fit
from app.steps import Executor, Stage, step


@dataclass(frozen=True)
class ComparisonSet:
    """What came of one request."""

    comparisons: list[Comparison] = field(default_factory=list)  # by treated arm
    notices: list[Notice] = field(default_factory=list)
    experiment_notices: list[Notice] = field(default_factory=list)  # the same whatever the model
    actuals: list[Actuals] = field(default_factory=list)
    refusal: Notice | None = None  # why there are no comparisons

    def required(self) -> "ComparisonSet":
        if self.refusal:
            raise InvalidError(self.refusal.code, self.refusal.message)
        return self


def compare_all(executor: Executor, inputs: Inputs, requests: list[FitRequest]) -> list[ComparisonSet]:
    batches = _affordable_batches(inputs.dataset, requests)
    if len(batches) == 1:
        return _compare_batch.function(executor, inputs, requests)
    return [each for found in executor.map(_compare_batch, inputs, batches, distribute=True) for each in found]


def _affordable_batches(dataset: Description, requests: list[FitRequest]) -> list[list[FitRequest]]:
    """Requests share a scan for as long as their summary stays within the memory that one wide table may take."""

    def size(need: Need) -> int:
        return sum(
            cells(len(table.columns), sum(min(table.buckets_per_arm, arm.units) for arm in dataset.manifest.arms))
            + len(table.columns)
            * min((table.unit_limit + 2 * learning_units(table)) * len(dataset.arms), dataset.manifest.units)
            for table in need.all(Table)
        )

    batches: list[list[FitRequest]] = [[]]
    merged = Need()
    for request in requests:
        own = request.need(dataset)
        if size(merged + own) > max(BUCKET_CELLS, size(merged), size(own)):
            batches.append([])
            merged = Need()
        batches[-1].append(request)
        merged += own
    return batches


@step("compare_batch", Stage("fitting", 0.1, 0.99))
def _compare_batch(executor: Executor, inputs: Inputs, requests: list[FitRequest]) -> list[ComparisonSet]:
    dataset = inputs.dataset
    summary = inputs.summarise(sum((request.need(dataset) for request in requests), Need()), executor)
    if len(requests) == 1:  # then its replicates may be handed out instead
        return [_compare.function(executor, (dataset, summary), requests[0])]
    return list(executor.map(_compare, (dataset, summary), requests, distribute=True))


@step("compare", FITTING)
def _compare(executor: Executor, data: tuple[Description, Summary], request: FitRequest) -> ComparisonSet:
    dataset, summary = data
    try:
        fits = fit_arms(executor, dataset, summary, request)
    except InvalidError as error:
        return ComparisonSet(refusal=error.notice)
    return describe_fits(executor, dataset, summary, request, fits)


def describe_fits(
    executor: Executor, dataset: Description, summary: Summary, request: FitRequest, fits: ArmFits
) -> ComparisonSet:
    census, of_experiment = summary.census(request.table.population), request.checks.notices(dataset, summary)
    comparisons, notices = [], list(fits.notices)
    for arm, fit in fits.by_arm.items():
        control, treated = dataset.arms[0], dataset.arms[arm]
        units = {treated: int(census.units[arm].sum()), control: int(census.units[0].sum())}
        comparison = Comparison(arm=treated, control=control, segment=request.segment, units=units)
        if isinstance(fit, Notice):
            own = [fit]
            comparison.error, comparison.verdict = fit, Verdict(level="unreliable", reasons=own)
        else:
            diagnosis = fit.forecaster.diagnose(fit.pair.whole(), fit.design)
            own = [*diagnosis.notices, *fit_notices(fit, request.inference.method, request.cap)]
            own += loss_notices(dataset, summary, request, arm, fit)
            comparison = comparison.model_copy(
                update=fit_figures(fit, control, treated) | {"diagnostics": diagnosis.figures}
            )
            if request.with_verdict:
                known = [*request.data_notices, *of_experiment, *own]
                comparison.verdict = _verdict(executor, dataset, summary, request, arm, fit, known)
                if comparison.verdict.level == "reliable":
                    own += [note for note in comparison.verdict.notes if note.code.endswith("_discounted")]
        comparisons.append(comparison)
        notices += [Notice(notice.code, _where(comparison, len(fits.by_arm)) + notice.message) for notice in own]
    actuals = actuals_by_arm(dataset, request.actuals, summary, request.design.horizon) if request.actuals else []
    return ComparisonSet(comparisons, notices, of_experiment, actuals)


def _verdict(
    executor: Executor,
    dataset: Description,
    summary: Summary,
    request: FitRequest,
    arm: int,
    fit: Fit,
    notices: list[Notice],
) -> Verdict:
    checks = [request.checks.sample_ratio(dataset, summary), request.checks.attrition(dataset, summary, arm)]
    labels = Labels(dataset.arms[0], dataset.arms[arm], [column.label for column in request.table.columns])
    return Verdict(**vars(judge(case_of(fit, labels, checks, notices, request.least_lift, lambda _: executor.check()))))


def _where(comparison: Comparison, treated_arms: int) -> str:
    names = []
    if comparison.segment:
        names.append(f"segment {quote(comparison.segment)}")
    if treated_arms > 1:
        names.append(f"arm {quote(comparison.arm)}")
    return f"In {', '.join(names)}: " if names else ""
