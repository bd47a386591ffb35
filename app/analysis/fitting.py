"""From a summary to each arm's fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from app.analysis.refitting import FITTING, DistributingRefitter
from app.analysis.request import FitRequest
from app.errors import InvalidError, Notice
from app.sources.bucketing import unit_shares
from app.sources.description import Description
from app.sources.need import Table
from app.sources.summary import Summary
from app.stats.fitting import Fit, by_reassignment, fit_model, prepared, require_units
from app.stats.sample import Group, Pair
from app.stats.sensitivity import with_omitted_surrogate
from app.steps import Executor


@dataclass(frozen=True)
class ArmFits:
    by_arm: dict[int, Fit | Notice]  # each treated arm's fit, or why it has none
    notices: list[Notice]


def fit_arms(executor: Executor, dataset: Description, summary: Summary, request: FitRequest) -> ArmFits:
    """Within a segment, an arm that cannot be fitted gives its reason and spoils no other."""
    treated_arms, refusals = range(1, len(dataset.arms)), _refusals(dataset, summary, request)
    if 0 in refusals or len(refusals) == len(treated_arms):
        return ArmFits({arm: refusals.get(arm) or refusals[0] for arm in treated_arms}, [])
    try:
        groups, history = _groups(summary, request, request.table), _history(summary, request)
        table = request.reassignable(dataset)
        reassignable = _groups(summary, request, table) if table else None
    except InvalidError as error:
        if request.segment is None:
            raise
        return ArmFits({arm: refusals.get(arm, error.notice) for arm in treated_arms}, [])

    def fit(arm: int) -> Fit:
        inference = request.inference
        report = partial(_report, executor, arm, len(treated_arms))
        refitter = DistributingRefitter(inference.replicates or 0, report, executor, arm)
        pair = Pair(groups[0], groups[arm], history)
        fitted = fit_model(request.model, pair, request.design, refitter, inference.level)
        if reassignable is None:
            return fitted
        return by_reassignment(fitted, inference.method, Pair(reassignable[0], reassignable[arm], history), refitter)

    return ArmFits({arm: refusals.get(arm) or fit(arm) for arm in treated_arms}, _sampling(summary, request))


def _report(executor: Executor, arm: int, arms: int, share_done: float) -> None:
    executor.report(FITTING, (arm - 1 + share_done) / arms)


def _refusals(dataset: Description, summary: Summary, request: FitRequest) -> dict[int, Notice]:
    census, refusals = summary.census(request.table.population), {}
    for arm, label in enumerate(dataset.arms):
        try:
            require_units(request.model, request.design, label, census.units[arm], census.clusters[arm])
        except InvalidError as error:
            if request.segment is None:
                raise
            refusals[arm] = error.notice
    return refusals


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
    if summary.census(request.history.population).clusters[0].sum() < needed:
        raise InvalidError("arm_too_small", f"The history has too few usable units: the fit needs {needed:,}.")
    return summary.groups(request.history)[0]


def _sampling(summary: Summary, request: FitRequest) -> list[Notice]:
    table = request.table
    if not table.unit_limit or min(unit_shares(table, summary.census(table.population))) == 1:
        return []
    message = (
        f'The model "{request.model.name}" was fitted to a sample of about {table.unit_limit:,} units an arm, and its '
        'intervals are as wide as that sample deserves. Raise "max_units" to use more, at a cost in time.'
    )
    return [Notice("units_sampled", message)]
