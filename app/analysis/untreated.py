"""Reads a history, or an experiment's control, as the ground for a planned experiment."""

from dataclasses import replace

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.matrix import BASELINE_PERIODS, activity
from app.analysis.plan import FEW_REACHED, AnalysisPlan, outcome_of, plan_analysis
from app.analysis.refusals import needs_units
from app.contracts.specs import DesignSpec, ForecastSpec, outcome_name
from app.errors import InvalidError, Notice, counted, quote, spec_field
from app.sources.bucketing import affordable_buckets
from app.sources.columns import Series
from app.sources.need import Need, Table
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.sample import Group, Pair
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.structure import event_form, idle_chance, is_share
from app.stats.inference.effective import HEAVY_TAILS, tail_weight
from app.stats.sizing.trial import Trial
from app.stats.sizing.untreated import Untreated
from app.steps import Executor

MOST_PERIODS = 40
FEWEST_ROWS, STEADY_ROWS = 30, 1000
STEADY_PERIODS = 4
MISFIT = 0.15


def plan_history(inputs: Inputs, spec: DesignSpec) -> AnalysisPlan:
    """A default readout's plan, over the periods that most of the history's units have."""
    dataset, manifest = inputs.dataset, inputs.dataset.manifest
    if dataset.holds_readings:
        raise needs_units("a design, which must know how a unit's periods go together")
    metrics = outcome_of(dataset, spec.outcome).metrics
    if manifest.clustered:
        message = "A design takes units to be randomised one by one. Upload each cluster's mean or sum as one unit."
        raise InvalidError("design_unsupported", message)
    if manifest.billed and manifest.billed.metric in metrics:
        message = (
            f"A design cannot simulate the renewals of {quote(manifest.billed.metric)}, which is billed. Plan on the "
            "share of units that start to pay, or that still do."
        )
        raise InvalidError("design_unsupported", message)
    observed = _run(inputs, metrics, range(1, min(spec.horizon, MOST_PERIODS) + 1), len(metrics) == 2)
    if observed < 2:
        message = "A design needs the outcome in periods 1 and 2 at least, to see how a unit's periods go together."
        raise InvalidError("invalid_periods", message)
    own = ForecastSpec(kind="forecast", dataset_id=dataset.id, outcome=spec.outcome, horizon=spec.horizon, cap=spec.cap)
    return plan_analysis(inputs, own, Auto(), observed, spec.horizon, compares=False)


def read_trial(
    executor: Executor, inputs: Inputs, plan: AnalysisPlan, spec: DesignSpec, shares: tuple[float, float]
) -> tuple[Trial, list[Notice]]:
    names: list[str | None] = [*plan.outcome.metrics, *(plan.drivers or ())]
    is_ratio = len(plan.outcome.metrics) == 2
    had_before = _run(inputs, tuple(filter(None, names)), range(0, -BASELINE_PERIODS, -1), is_ratio)
    periods, active = range(1 - had_before, plan.observed + 1), activity(plan)[:1]
    columns: list[Series] = []
    for period in periods:
        columns += [plan.series(name, period) for name in names if name]
        columns += [replace(each, period=period) for each in active]
    names += [None] * len(active)
    group, notices = _control(executor, inputs, tuple(columns))
    moments, positions = group.whole().moments, np.arange(len(columns)).reshape(len(periods), -1)
    means, covariance = moments.mean[0], moments.covariance[0]

    varies = np.diag(covariance)[positions] > 0
    if not (
        varies[had_before:, 0].any() and means[positions[had_before:, : len(plan.outcome.metrics)]].any(axis=0).all()
    ):
        message = f"In the history, {quote(outcome_name(plan.outcome_spec))} never varies, or has a mean of zero."
        raise InvalidError("no_variation", message)
    # Units that were new in period 1 have nothing before it.
    had_before = int(np.cumprod(varies[:had_before, 0][::-1]).sum())
    positions = positions[len(periods) - plan.observed - had_before :]
    later = positions[had_before:]
    design, pair = Design(plan.metrics, later, plan.horizon, ratio=is_ratio), Pair(group, group)
    event = event_form(pair.whole(), design)
    kept = [0] if event else _distinct(names, means[later], varies[-plan.observed :])

    before = min(had_before if spec.pre_periods is None else spec.pre_periods, BASELINE_PERIODS)
    if event:
        untreated = Untreated.of_event(means[later[:, 0]], event, plan.horizon)
    else:
        used = positions[:, kept]
        own = covariance[np.ix_(used.ravel(), used.ravel())]
        untreated = Untreated.of(means[used], own, group.buckets.reached_units, had_before, before, plan.horizon)
    has_active, of_shares = names[kept[-1]] is None, is_share(pair.whole(), design)
    trial = Trial(
        untreated,
        tuple(names[index] for index in kept),
        spec.lift,
        spec.through,
        shares,
        enters=bool(spec.units_per_period),
        fewest_units=float(tail_weight(pair, design, 2 / np.sqrt(plan.observed)).mean())
        * group.buckets.units
        / HEAVY_TAILS,
        is_ratio=is_ratio,
        is_share=of_shares,
        event=event,
        has_chain=plan.drivers is not None and (len(kept) > 1 or of_shares),
        idle_chance=idle_chance(group.whole(), later[:, -1]) if has_active else None,
    )
    _require_room(trial)
    return trial, notices + _doubts(trial, group, len(positions))


def _run(inputs: Inputs, metrics: tuple[str, ...], periods: range, is_ratio: bool) -> int:
    """For how many of some periods, from the first on, most units have the metrics."""
    manifest = inputs.dataset.manifest

    def is_usable(name: str, period: int) -> bool:
        # A ratio's numerator may be blank wherever its denominator is zero.
        may_be_blank = is_ratio and name == metrics[0]
        return manifest.has(name, period) and (
            may_be_blank or manifest.missing(name, period) <= (1 - FEW_REACHED) * manifest.units
        )

    return int(np.cumprod([all(is_usable(name, period) for name in metrics) for period in periods]).sum())


def _control(executor: Executor, inputs: Inputs, columns: tuple[Series, ...]) -> tuple[Group, list[Notice]]:
    dataset = inputs.dataset
    table = Table(dataset.complete_in(columns), columns, affordable_buckets(len(columns), len(dataset.arms)))
    group = inputs.summarise(Need.of([table]), executor, "untreated").groups(table).get(0)
    if group is None or group.buckets.reached_units < FEWEST_ROWS:
        message = (
            f"The history has too few units or buckets with every value in periods {columns[0].period} to "
            f"{columns[-1].period}: a design needs {FEWEST_ROWS}."
        )
        raise InvalidError("arm_too_small", message)
    lost = dataset.manifest.arms[0].units - group.buckets.units
    message = (
        f"Left out of the history, for lack of a value in periods {columns[0].period} to {columns[-1].period}: "
        f"{counted(lost, 'unit')}."
    )
    return group, [Notice("units_left_out", message)] if lost else []


def _distinct(names: list[str | None], means: Array, varies: Array) -> list[int]:
    """The series that say something of their own. A yes or no is the active share itself."""
    if names[-1] is not None:
        return list(range(len(names)))
    repeats = [np.allclose(own, means[:, -1]) for own in means.T[:-1]]
    if repeats[0] or not varies[:, -1].any():
        return list(range(len(names) - 1))
    return [index for index, is_repeat in enumerate([*repeats, False]) if not is_repeat]


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _require_room(trial: Trial) -> None:
    control, treated = trial.outcome(trial.means)
    if trial.is_share and not ((treated >= 0) & (treated <= 1)).all():
        message = (
            f"The outcome is a share, up to {control.max():.1%}, which a {spec_field('lift')} of {trial.lift:g} "
            "would take past 100%. A lift is relative: 0.03 takes 50% to 51.5%."
        )
        raise InvalidError("invalid_lift", message)


def _doubts(trial: Trial, group: Group, periods: int) -> list[Notice]:
    doubts = {
        "small_history": (
            group.buckets.reached_units < STEADY_ROWS,
            f"The history has only {group.buckets.reached_units:,} units or buckets, so its variance is rough, and so "
            "are the sizes.",
        ),
        "short_history": (
            periods < STEADY_PERIODS,
            f"The history has only {periods} periods, which say little of how long a unit's habits last. Use "
            f"{STEADY_PERIODS} or more if you can.",
        ),
        "heavy_tails": (
            trial.fewest_units > group.buckets.units,
            "A few units carry most of the history's variance, so the sizes are rough. Use more history, or set a "
            f"{spec_field('cap')} here and in the readout.",
        ),
        "uneven_history": (
            trial.untreated.misfit > MISFIT,
            "A unit's periods go together in a cycle, as bills or weekdays do. The design smooths that over, so its "
            "sizes are rough. Use periods as long as the cycle.",
        ),
    }
    return [Notice(code, message) for code, (holds, message) in doubts.items() if holds]
