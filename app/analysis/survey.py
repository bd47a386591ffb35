"""Completes plans with what only the data can settle: the default surrogates and drivers, the caps, and the history."""

from dataclasses import replace

import numpy as np

from app.analysis.behaviour import with_behaviour
from app.analysis.inputs import Inputs
from app.analysis.plan import AnalysisPlan
from app.errors import Notice, counted, quote, quote_all, spec_field
from app.sources.columns import AnyBlank, Series
from app.sources.need import Need, Profile, Quantile
from app.sources.summary import Summary
from app.steps import Executor

COMPLETE_SHARE = 0.9


def resolve_surrogates_and_caps(executor: Executor, inputs: Inputs, plans: list[AnalysisPlan]) -> list[AnalysisPlan]:
    summary = inputs.summarise(Need.of([*map(_blanks, plans), *map(_blank_ratios, plans)]), executor, "blanks")
    plans = [_admit_surrogates(_note_blank_over_zero(plan, summary), summary) for plan in plans]
    summary = inputs.summarise(Need.of(each for plan in plans for each in _quantiles(plan)), executor, "caps")
    return with_behaviour(executor, inputs, [_set_caps(plan, summary) for plan in plans])


def _candidates(plan: AnalysisPlan) -> list[str]:
    manifest = plan.dataset.manifest
    return [name for name in plan.incomplete_surrogates if all(manifest.has(name, p) for p in plan.periods)]


def _blanks(plan: AnalysisPlan) -> Profile | None:
    """Among the units that count, which lack each candidate in a period in which they have the outcome."""
    outcome = tuple(plan.series(plan.outcome.metrics[0], period) for period in plan.periods)
    population = plan.dataset.everyone if plan.keeps_units else plan.dataset.complete_in(outcome)
    columns = tuple(
        AnyBlank(tuple(Series(name, p) for p in plan.periods), beside=outcome) for name in _candidates(plan)
    )
    return Profile(population, columns) if columns else None


def _admit_surrogates(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    """A surrogate that nobody asked for never costs a unit, and is not worth filling many blanks for."""
    admitted, needed = set(plan.surrogates), COMPLETE_SHARE if plan.keeps_units else 1
    if blanks := _blanks(plan):
        arms = summary.profile(blanks)
        units, lacking = np.sum([(arm.count, arm.sums.sum(axis=1)) for arm in arms], axis=0)
        enough = units - lacking >= needed * units
        admitted |= {name for name, is_enough in zip(_candidates(plan), enough, strict=True) if is_enough}
    notices = plan.notices
    if dropped := [name for name in plan.incomplete_surrogates if name not in admitted]:
        cause, way_out = (
            "they would cost units",
            f"Set {spec_field('incomplete', 'keep')}, or list them in {spec_field('surrogates')}.",
        )
        if plan.keeps_units:
            cause, way_out = (
                f"under {needed:.0%} of units have them in full",
                f"List them in {spec_field('surrogates')} to use them.",
            )
        notices += (
            Notice("incomplete_surrogates", f"Not used as surrogates, as {cause}: {quote_all(dropped)}. {way_out}"),
        )
    surrogates = tuple(name for name in plan.dataset.manifest.metrics if name in admitted)
    return replace(plan, surrogates=surrogates, incomplete_surrogates=(), notices=notices)


def _blank_ratios(plan: AnalysisPlan) -> Profile | None:
    """For each period, which units have a ratio although its numerator is blank."""
    numerator = plan.outcome.metrics[0]
    periods = [
        p for p in plan.periods if len(plan.outcome.metrics) == 2 and plan.dataset.manifest.missing(numerator, p)
    ]
    columns = tuple(AnyBlank((Series(numerator, p),), beside=(plan.series(numerator, p),)) for p in periods)
    return Profile(plan.dataset.everyone, columns) if columns else None


def _note_blank_over_zero(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    profile = _blank_ratios(plan)
    if not profile or not (count := int(sum(arm.sums.sum() for arm in summary.profile(profile)))):
        return plan
    numerator, denominator = map(quote, plan.outcome.metrics)
    message = f"Adding nothing to the ratio: {counted(count, 'blank')} in {numerator} where {denominator} is zero."
    return replace(plan, notices=(*plan.notices, Notice("blank_over_zero", message)))


def _quantiles(plan: AnalysisPlan) -> list[Quantile]:
    if plan.spec.cap is None:
        return []
    capped = plan.surrogates if plan.outcome.is_any else plan.metrics
    return [Quantile(plan.dataset.everyone, name, plan.observed, plan.spec.cap) for name in capped]


def _set_caps(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    if plan.spec.cap is None:
        return plan
    caps = {each.metric: cap for each in _quantiles(plan) if (cap := summary.quantile(each))}
    listed = ", ".join(f"{quote(name)} at ±{cap.value:.6g} ({cap.values_above:,} values)" for name, cap in caps.items())
    message = f"Capped, alike in every arm: {listed or 'nothing'}. The effects are on the capped metrics."
    if len(plan.outcome.metrics) == 2:
        message += " Both sides of the ratio are scaled together, so that a unit keeps its own rate."
    notices = (*plan.notices, Notice("capped", message))
    return replace(plan, caps={name: cap.value for name, cap in caps.items()}, notices=notices)
