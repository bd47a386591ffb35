"""Completes plans with what only the data can settle: the default surrogates, and the caps."""

from dataclasses import replace

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.plan import AnalysisPlan
from app.errors import Notice, quote, quote_all
from app.sources.columns import AnyBlank, Series
from app.sources.need import Need, Profile, Quantile
from app.sources.summary import Summary
from app.steps import Executor

COMPLETE_SHARE = 0.9


def resolve_surrogates_and_caps(executor: Executor, inputs: Inputs, plans: list[AnalysisPlan]) -> list[AnalysisPlan]:
    summary = inputs.summarise(Need.of(map(_blanks, plans)), executor, "surrogates")
    plans = [_admit_surrogates(plan, summary) for plan in plans]
    summary = inputs.summarise(Need.of(each for plan in plans for each in _quantiles(plan)), executor, "caps")
    return [_set_caps(plan, summary) for plan in plans]


def _candidates(plan: AnalysisPlan) -> list[str]:
    manifest = plan.dataset.manifest
    return [name for name in plan.incomplete_surrogates if all(manifest.has(name, p) for p in plan.periods)]


def _blanks(plan: AnalysisPlan) -> Profile | None:
    """Among the outcome's units, which lack each candidate in some period."""
    population = plan.dataset.complete_in(Series(name, period) for name in plan.outcome for period in plan.periods)
    columns = tuple(AnyBlank(tuple(Series(name, period) for period in plan.periods)) for name in _candidates(plan))
    return Profile(population, columns) if columns else None


def _admit_surrogates(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    """Keep the default surrogates that nearly all of the outcome's units have in full."""
    admitted = set(plan.surrogates)
    if blanks := _blanks(plan):
        arms = summary.profile(blanks)
        units, lacking = np.sum([(arm.count, arm.sums.sum(axis=1)) for arm in arms], axis=0)
        enough = units - lacking >= COMPLETE_SHARE * units
        admitted |= {name for name, is_enough in zip(_candidates(plan), enough, strict=True) if is_enough}
    notices = plan.notices
    if dropped := [name for name in plan.incomplete_surrogates if name not in admitted]:
        message = (
            f"Not used as surrogates, as under {COMPLETE_SHARE:.0%} of units have them in every period: "
            f'{quote_all(dropped)}. List them in "surrogates" to use them with fewer units.'
        )
        notices += (Notice("incomplete_surrogates", message),)
    surrogates = tuple(name for name in plan.dataset.manifest.metrics if name in admitted)
    return replace(plan, surrogates=surrogates, incomplete_surrogates=(), notices=notices)


def _quantiles(plan: AnalysisPlan) -> list[Quantile]:
    if plan.spec.cap is None:
        return []
    return [Quantile(plan.dataset.everyone, name, plan.observed, plan.spec.cap) for name in plan.metrics]


def _set_caps(plan: AnalysisPlan, summary: Summary) -> AnalysisPlan:
    if plan.spec.cap is None:
        return plan
    caps = {each.metric: cap for each in _quantiles(plan) if (cap := summary.quantile(each))}
    listed = ", ".join(f"{quote(name)} at {cap.value:.6g} ({cap.values_above:,} values)" for name, cap in caps.items())
    message = f"Capped, alike in every arm: {listed or 'nothing'}. The effects are on the capped metrics."
    notices = (*plan.notices, Notice("capped", message))
    return replace(plan, caps={name: cap.value for name, cap in caps.items()}, notices=notices)
