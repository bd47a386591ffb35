"""Completes the plans of `auto` with how units behave: the outcome's drivers, and the course of earlier units."""

from dataclasses import replace

import numpy as np

from app.analysis.actuals import actuals_query
from app.analysis.inputs import Inputs
from app.analysis.plan import AnalysisPlan
from app.sources.bucketing import FEWEST_BUCKETS
from app.sources.columns import Series
from app.sources.need import Need, Profile, Table, UnitSample
from app.sources.summary import Rows, Summary
from app.stats.data.profiles import outcome_and_scores
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.structure import find_drivers, find_drivers_of_sums
from app.steps import Executor

SAMPLED_UNITS = 10_000  # These show whether one metric comes with another, and all lie in the first shard.


def with_behaviour(executor: Executor, inputs: Inputs, plans: list[AnalysisPlan]) -> list[AnalysisPlan]:
    summary = inputs.summarise(Need.of([*map(_glance, plans), *map(_history, plans)]), executor, "behaviour")
    return [_with_history(_with_drivers(plan, summary), summary) for plan in plans]


def _glance(plan: AnalysisPlan) -> UnitSample | Table | None:
    """Every metric in the first and the last observed period, sorted so that a readout's plans share the query."""
    if plan.drivers != () or plan.spec.drivers or plan.outcome.is_any or not plan.surrogates:
        return None
    dataset = plan.dataset
    columns = tuple(Series(name, period) for name in sorted(plan.metrics) for period in (1, plan.observed))
    if dataset.manifest.summed:
        return Table(dataset.complete_in(columns[::2]), columns[::2], FEWEST_BUCKETS)
    return UnitSample(dataset.everyone, columns, (SAMPLED_UNITS / dataset.manifest.units,) * len(dataset.arms))


def _with_drivers(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    if not (glance := _glance(plan)):
        return plan
    order = np.array([sorted(plan.metrics).index(name) for name in plan.metrics])
    if isinstance(glance, UnitSample):
        found = find_drivers(Rows.join(summary.sample(glance)).values.reshape(len(order), -1)[order])
    elif control := summary.groups(glance).get(0):
        moments = control.select(order).whole().moments
        found = find_drivers_of_sums(moments.mean[0], moments.covariance[0])
    else:
        found = []
    return replace(plan, drivers=tuple(plan.metrics[index] for index in found))


def _history(plan: AnalysisPlan) -> Profile | None:
    if not (plan.history and isinstance(plan.model, Auto)):
        return None
    names = tuple(map(plan.history.metric, plan.outcome.metrics))
    caps = {own: plan.caps[name] for name, own in zip(plan.outcome.metrics, names, strict=True) if name in plan.caps}
    outcome = replace(plan.outcome, metrics=names)
    query = actuals_query(plan.history, plan.history.everyone, outcome, plan.horizon, caps, keep=False)
    assert isinstance(query, Profile)
    return query


def _with_history(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    if not (profile := _history(plan)):
        return plan
    assert isinstance(plan.model, Auto)
    periods = np.unique([column.period for column in profile.columns if isinstance(column, Series)])
    means = np.full(periods[-1], np.nan)
    means[periods - 1] = outcome_and_scores(summary.profile(profile)[0], ratio=len(plan.outcome.metrics) == 2)[0]
    return replace(plan, model=replace(plan.model, history=means))
