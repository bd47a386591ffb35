"""Runs fit requests: one scan for all of them, then each arm against the control."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from app.analysis.actuals import actuals_by_arm
from app.analysis.fit import forecast_arms, population_notices
from app.analysis.inputs import Inputs
from app.analysis.readings import forecast_readings
from app.analysis.refits import FITTING
from app.analysis.request import FitRequest
from app.analysis.results import ArmForecast, figures, prospect_of
from app.contracts.results import Comparison, Verdict
from app.errors import InvalidError, Notice, quote
from app.sources.blanks import learning_units
from app.sources.bucketing import BUCKET_CELLS, cells
from app.sources.description import Description
from app.sources.need import Need, Table
from app.sources.summary import Summary
from app.stats.arrays import Array
from app.stats.checks.scoring import Actuals
from app.stats.decision.metric import Prospect
from app.stats.decision.verdict import judge
from app.steps import Executor, Stage, step


@dataclass(frozen=True)
class ComparisonSet:
    """What came of one request."""

    comparisons: list[Comparison] = field(default_factory=list)  # by treated arm
    notices: list[Notice] = field(default_factory=list)
    experiment_notices: list[Notice] = field(default_factory=list)  # the same whatever the model
    actuals: list[Actuals] = field(default_factory=list)
    prospects: dict[str, Prospect] = field(default_factory=dict)  # by arm
    widths_by_run: dict[str, Array] = field(default_factory=dict)
    refusal: Notice | None = None  # why there are no comparisons

    def required(self) -> "ComparisonSet":
        if self.refusal:
            raise InvalidError(self.refusal.code, self.refusal.marked)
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
    by_arm: Mapping[int, ArmForecast | Notice]
    try:
        if dataset.holds_readings:
            by_arm = {arm: forecast_readings(dataset, summary, request, arm) for arm in range(1, len(dataset.arms))}
        else:
            by_arm = forecast_arms(executor, dataset, summary, request)
    except InvalidError as error:
        return ComparisonSet(refusal=error.notice)

    found = ComparisonSet(
        notices=[] if dataset.holds_readings else population_notices(dataset, summary, request),
        experiment_notices=request.checks.notices(dataset, summary),
        actuals=actuals_by_arm(dataset, request.actuals, summary, request.design.horizon) if request.actuals else [],
    )
    units = summary.census(request.table.population).units.sum(axis=1).tolist()
    for arm, own in by_arm.items():
        control, treated = dataset.arms[0], dataset.arms[arm]
        sizes = {treated: units[arm], control: units[0]}
        comparison = Comparison(arm=treated, control=control, segment=request.segment, units=sizes)
        if isinstance(own, Notice):
            notices = [own]
            comparison.error, comparison.verdict = own, Verdict(level="unreliable", reasons=notices)
        else:
            notices = list(own.notices)
            comparison = comparison.model_copy(
                update=figures(own, request.inference.level, request.population, control, treated)
            )
            if request.with_prospects:
                found.prospects[treated] = prospect_of(own.forecast, own.basis, own.variance_left())
            if request.with_widths:
                found.widths_by_run[treated] = own.widths_by_run()
            if request.with_verdict:
                comparison.verdict = _verdict(data, request, arm, own, found.experiment_notices)
                if comparison.verdict.level == "reliable":
                    notices += [note for note in comparison.verdict.notes if note.code.endswith("_discounted")]
        found.comparisons.append(comparison)
        found.notices.extend(Notice(each.code, _where(comparison, len(by_arm)) + each.marked) for each in notices)
    return found


def _verdict(
    data: tuple[Description, Summary], request: FitRequest, arm: int, own: ArmForecast, of_experiment: list[Notice]
) -> Verdict:
    case = own.case()
    checks = [request.checks.sample_ratio(*data), request.checks.attrition(*data, arm), *case.checks]
    notices = [*request.data_notices, *of_experiment, *own.notices, *case.notices]
    return Verdict(**vars(judge(replace(case, checks=checks, notices=notices))))


def _where(comparison: Comparison, treated_arms: int) -> str:
    names = []
    if comparison.segment:
        names.append(f"segment {quote(comparison.segment)}")
    if treated_arms > 1:
        names.append(f"arm {quote(comparison.arm)}")
    return f"In {', '.join(names)}: " if names else ""
