"""From a summary of units or of their sums to each arm's forecast."""

from dataclasses import replace
from functools import partial

import numpy as np

from app.analysis.billing import billing_notices
from app.analysis.breakage import Breakage
from app.analysis.losses import left_out, loss_notices
from app.analysis.refits import FITTING, DistributingRefitter
from app.analysis.refusals import require_buckets
from app.analysis.request import FitRequest
from app.analysis.results import ArmForecast, fit_notices
from app.errors import InvalidError, Notice, quote, spec_field
from app.sources.bucketing import shares_within
from app.sources.description import Description
from app.sources.need import Table
from app.sources.summary import Summary
from app.stats.checks.sensitivity import with_omitted_surrogate
from app.stats.data.sample import Group, Pair
from app.stats.data.strata import Strata
from app.stats.decision.case import Labels, case_of
from app.stats.fitting import Fit, by_reassignment, fit_model, prepared, require_units
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.planning import variance_left, widths_by_run
from app.stats.forecaster.structure import event_form
from app.steps import Executor


def forecast_arms(
    executor: Executor, dataset: Description, summary: Summary, request: FitRequest
) -> dict[int, ArmForecast | Notice]:
    """Within a segment, an arm that cannot be fitted gives its reason in place of a forecast, and spoils no other."""
    treated_arms, refusals = range(1, len(dataset.arms)), _refusals(dataset, summary, request)
    if 0 in refusals or len(refusals) == len(treated_arms):
        return {arm: refusals.get(arm) or refusals[0] for arm in treated_arms}
    try:
        groups, history = _groups(summary, request, request.table), _history(summary, request)
        table = request.reassignable
        reassignable = _groups(summary, request, table) if table else None
    except InvalidError as error:
        if request.segment is None:
            raise
        return {arm: refusals.get(arm, error.notice) for arm in treated_arms}

    def pair(groups: dict[int, Group], arm: int) -> Pair:
        population, divisions = request.table.population, request.design.strata
        census = summary.census(population).by_stratum(divisions)
        sizes = census.comparable(arm)
        control, treated = (groups[each].only(sizes[groups[each].buckets.strata // divisions] > 0) for each in (0, arm))
        control_clusters, treated_clusters = census.clusters[[0, arm]][:, sizes > 0].sum(axis=1).tolist()
        clusters = (control_clusters, treated_clusters) if dataset.manifest.clustered else None
        return Pair(control, treated, history, Strata(sizes, divisions) if population.strata else None, clusters)

    def fit(arm: int) -> Fit:
        inference = request.inference
        report = partial(_report, executor, arm, len(treated_arms))
        refitter = DistributingRefitter(inference.replicates or 0, report, executor, arm)
        model = request.model
        if isinstance(model, Auto):
            model = replace(model, billing=request.billing.evidence(summary, request.table.population, arm))
        fitted = fit_model(model, pair(groups, arm), request.design, refitter, inference.level)
        if reassignable is None:
            return fitted
        return by_reassignment(fitted, inference.method, pair(reassignable, arm), refitter)

    def described(arm: int, fitted: Fit) -> ArmForecast:
        design, diagnosis = request.design, fitted.forecaster.diagnose(fitted.pair.whole(), request.design)
        notices = [
            *diagnosis.notices,
            *fit_notices(fitted, request.inference.method, request.cap, request.billing.is_stated),
        ]
        if request.billing.payments:  # Periods with no payment at all are to be expected between the bills.
            notices = [each for each in notices if each.code != "no_variation"]
        notices += billing_notices(dataset, request.billing, fitted)
        notices += Breakage(dataset, summary, request, arm).in_units(fitted.pair)
        labels = Labels(dataset.arms[0], dataset.arms[arm], [column.label for column in request.table.columns])
        units = np.transpose([each.seen[design.outcome_columns] for each in fitted.pair.buckets])
        # One period of bills, or of an event that happens once, says little of the whole.
        adds_up = (request.billing.is_stated and not design.ratio) or event_form(fitted.pair.whole(), design) == "at"
        basis = request.basis or ("total" if adds_up else "horizon")
        return ArmForecast(
            fitted.forecast,
            list(units),
            notices + loss_notices(dataset, summary, request, arm, fitted),
            partial(case_of, fitted, labels, basis, request.least_lift, lambda _: executor.check()),
            partial(widths_by_run, fitted.forecast, units.sum(axis=1)),
            partial(variance_left, fitted.forecast, basis, units.sum(axis=1)),
            basis,
            diagnosis.figures,
        )

    return {arm: refusals.get(arm) or described(arm, fit(arm)) for arm in treated_arms}


def population_notices(dataset: Description, summary: Summary, request: FitRequest) -> list[Notice]:
    """Which units were left out of all the arms' fits."""
    units = summary.census(request.table.population).units.sum(axis=1)
    return [] if request.segment else [*left_out(dataset, units, request.design.observed), *_sampling(summary, request)]


def _report(executor: Executor, arm: int, arms: int, share_done: float) -> None:
    executor.report(FITTING, (arm - 1 + share_done) / arms)


def _refusals(dataset: Description, summary: Summary, request: FitRequest) -> dict[int, Notice]:
    refusals = {}
    for arm in range(len(dataset.arms)):
        try:
            _require_arm(dataset, summary, request, arm)
        except InvalidError as error:
            if request.segment is None:
                raise
            refusals[arm] = error.notice
    return refusals


def _require_arm(dataset: Description, summary: Summary, request: FitRequest, arm: int) -> None:
    table, design, label = request.table, request.design, dataset.arms[arm]
    census = summary.census(table.reached)
    units, clusters = (each.reshape(len(each), -1, design.strata) for each in (census.units, census.clusters))
    require_units(request.model, design, label, units[arm].sum(axis=0), clusters[arm])
    if census.rows is not None:
        rows = census.rows[arm].reshape(-1, design.strata).sum(axis=0)
        require_buckets(request.model, design, label, int(rows[rows > 0].min()))
    if arm and table.population.strata:
        shared = summary.census(table.population).by_stratum(design.strata).comparable(arm) > 0
        if not shared.any():
            raise InvalidError(
                "no_common_stratum",
                f"No stratum has both {quote(label)} and the control, so they cannot be compared. Check "
                f"{spec_field('strata')}.",
            )
        for each in (0, arm):
            require_units(
                request.model, design, dataset.arms[each], units[each, shared].sum(axis=0), clusters[each, shared]
            )
    if table.anchor and (unseen := summary.groups(table)[arm].buckets.seen[design.outcome_columns] < 2).any():
        raise InvalidError(
            "arm_too_small",
            f"Under 2 units of the arm {quote(label)} have the outcome in period {unseen.argmax() + 1}.",
        )


def _groups(summary: Summary, request: FitRequest, table: Table) -> dict[int, Group]:
    groups = summary.groups(table)
    if request.theta is not None:
        own, noise = np.split(np.arange(len(table.columns)), [-request.design.observed])
        groups = with_omitted_surrogate(groups, request.design, noise, request.theta)
        groups = {arm: group.select(own) for arm, group in groups.items()}
    return prepared(request.model, groups, request.design)


def _history(summary: Summary, request: FitRequest) -> Group | None:
    past = request.design.history
    if request.history is None or past is None:
        return None
    needed = len(past.inputs(past.first, past.observed - request.design.steps)) + 2
    census = summary.census(request.history.population)
    noun, rows = ("units", census.clusters) if census.rows is None else ("buckets", census.rows)
    if rows[0].sum() < needed:
        raise InvalidError("arm_too_small", f"The history has too few usable {noun}: the fit needs {needed:,}.")
    return summary.groups(request.history)[0]


def _sampling(summary: Summary, request: FitRequest) -> list[Notice]:
    table = request.table
    if not table.unit_limit or min(shares_within(table.unit_limit, summary.census(table.reached))) == 1:
        return []
    message = (
        f'The model "{request.model.name}" was fitted to a sample of about {table.unit_limit:,} units an arm, and its '
        f"intervals are as wide as that sample deserves. Raise {spec_field('max_units')} to use more, at a cost in "
        "time."
    )
    return [Notice("units_sampled", message)]
