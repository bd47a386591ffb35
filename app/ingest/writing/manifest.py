"""Builds a dataset's manifest and warnings from the tally of all its shards."""

from collections.abc import Collection

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.assignment.arms import order_arms, require_allocation
from app.ingest.assignment.ramps import COHORT_KEY, Ramp, cohort_name, ramp_notice
from app.ingest.assignment.strata import checked_strata
from app.ingest.columns.parse import spellings
from app.ingest.layouts.base import Layout, ParsedFile, counted_notices, ignored
from app.ingest.layouts.corrections import conflict_doubts
from app.ingest.layouts.partition import Tally
from app.ingest.quality.doubts import value_doubts
from app.ingest.quality.number_notes import covariate_clues, notation_notices, number_doubts, worded_metrics
from app.ingest.writing.billed import billed
from app.ingest.writing.shards import FEW_UNITS
from app.limits import MAX_LEVELS, MAX_METRICS, require
from app.stats.arrays import divide
from app.storage.manifest import ArmInfo, CovariateInfo, Doubt, Manifest, MetricInfo
from app.text import fold, is_among

_LEFT_OUT = {
    "units_in_two_arms": ("unit", "Left out: {} found in more than one arm."),
    "clusters_in_two_arms": ("unit", "Left out: {} whose cluster is found in more than one arm."),
}


def arm_labels(file: ParsedFile) -> dict[str, str]:
    return spellings(file.report, "arm") or {"": "history"}


def summarise(layout: Layout, tally: Tally, ramp: Ramp | None) -> Manifest:
    report = layout.units_file.report
    labels = arm_labels(layout.units_file)
    arms, strays = _arms(labels, tally, layout.spec)
    units = sum(arm.units for arm in arms)
    variables = layout.variables(tally)
    require(len(variables.metrics), MAX_METRICS, "metrics", f"List the ones that you need in {spec_field('metrics')}.")
    if not variables.metrics:
        raise InvalidError(
            "no_metrics",
            "The file has no metric: no numeric column varies within a unit. Add one, or list it in "
            f"{spec_field('metrics')}.",
        )

    _check_cumulative(layout, variables.metrics.values())
    metrics = {
        name: _metric(key, tally, units, is_among(name, layout.spec.cumulative))
        for key, name in variables.metrics.items()
    }
    clues = covariate_clues(layout)
    covariates = {name: covariate_info(key, key in clues, tally, units) for key, name in variables.covariates.items()}
    strata, cohort = checked_strata(layout.spec.strata, covariates), None
    if ramp and ramp.comparable:
        cohort = cohort_name([*metrics, *covariates])
        covariates[cohort] = covariate_info(COHORT_KEY, False, tally, units)
        strata.append(cohort)
    unusable = [name for name, info in covariates.items() if not info.numeric and info.levels is None]
    recorded = np.any([info.recorded for info in metrics.values()], axis=0)
    gaps = [period for period, seen in zip(layout.periods, recorded, strict=True) if not seen]
    if layout.has_exposures:
        # Rows from just before an exposure may make up no whole pre-period, which is no gap.
        gaps = [period for period in gaps if period > min(0, layout.periods[recorded.argmax()])]

    warnings = [*layout.notices, *variables.notices, *ignored(unusable, f"as text with over {MAX_LEVELS} values")]
    warnings += [*counted_notices(tally.counts, _LEFT_OUT), *strays]
    for name, info in covariates.items():
        warnings += notation_notices(name, clues[info.key]) if info.numeric else []
    if ramp:
        warnings.append(ramp_notice(ramp, cohort or ""))
    if respelled := sorted(report.first_cells("arm").keys() - labels.values()):
        warnings.append(Notice("merged_labels", f"Read as other spellings of an arm: {quote_all(respelled)}."))
    if labelled := [name for name, info in covariates.items() if {"NA", "None"} & set(info.levels or ())]:
        message = f'In {quote_all(labelled)}, "NA" or "None" is read as a level. Leave the cell blank if it is unknown.'
        warnings.append(Notice("na_as_level", message))
    # A period that no unit has is absent, not zero.
    zero_filled = tally.sums.get(("zero_filled", ""), 0) * recorded
    for key, name in variables.metrics.items():
        zero_filled += tally.sums.get(("zero_filled", key), 0) * (np.array(metrics[name].recorded) > 0)
    warnings += absent_periods(gaps)
    paying = billed(layout.spec, metrics, layout.plans.paid(tally))
    plan_doubts = (
        [Doubt(notice=each, metrics=[paying.metric]) for each in layout.plans.notices(tally)] if paying else []
    )
    return Manifest(
        shards=sorted(tally.shards, key=lambda shard: shard.lowest),
        arms=arms,
        clustered=layout.clustered,
        first=layout.periods[0],
        last=layout.periods[-1],
        period_days=layout.period_days,
        metrics=metrics,
        covariates={name: info for name, info in covariates.items() if name not in unusable},
        zero_filled=zero_filled.tolist(),
        unreached=tally.sums.get(("unreached", ""), np.zeros(0)).tolist(),
        warnings=warnings,
        strata=strata,
        entry_cohort=cohort,
        on_request=[name for key, name in variables.metrics.items() if key in worded_metrics(layout)],
        doubts=[
            *number_doubts(layout, tally, variables.metrics),
            *value_doubts(layout, tally, arms, metrics),
            *conflict_doubts(layout.spec, tally, metrics),
            *plan_doubts,
        ],
        billed=paying,
    )


def absent_periods(gaps: list[int]) -> list[Notice]:
    listed = quote_all(gaps).replace('"', "")
    message = f"No unit has a value in period {listed}. Jobs that need it are refused."
    return [Notice("absent_periods", message)] if gaps else []


def _arms(labels: dict[str, str], tally: Tally, spec: DatasetSpec) -> tuple[list[ArmInfo], list[Notice]]:
    """Return the arms to keep, whose units all join the tally, and warn of any that are too small to compare."""
    arms = [
        ArmInfo(label=labels[key], key=key, units=tally.arms[key] + tally.apart.get(key, Tally()).arms[key])
        for key in order_arms(labels, spec)
    ]
    # A stray is a tester or a typing slip, and not one arm of a small trial.
    second = sorted(arm.units for arm in arms)[-2:][0]
    strays = [arm for arm in arms[1:] if arm.units < min(FEW_UNITS, second, max(2, second / 5))]
    notices = []
    if strays and not spec.history:
        listed = ", ".join(f"{quote(arm.label)} ({counted(arm.units, 'unit')})" for arm in strays)
        notices.append(Notice("small_arms", f"Left out, as too small an arm to compare: {listed}."))
        arms = [arm for arm in arms if arm not in strays]
    if empty := [arm.label for arm in arms if not arm.units]:
        raise InvalidError(
            "empty_arm",
            f"No unit is left in {quote_all(empty)}: each, or its cluster, is in another arm too. Check the ids.",
        )
    require_allocation(arms, spec)
    for arm in arms:
        tally.merge(tally.apart.pop(arm.key, Tally()))
    return arms, notices


def _check_cumulative(layout: Layout, metrics: Collection[str]) -> None:
    if unknown := [name for name in layout.spec.cumulative if not is_among(name, list(metrics))]:
        raise InvalidError(
            "invalid_spec",
            f"{spec_field('cumulative')} names {quote_all(unknown)}, but the metrics are {quote_all(metrics)}.",
        )
    if layout.spec.cumulative and layout.has_exposures:
        raise InvalidError(
            "invalid_spec",
            f"With exposures, the rows of a period are summed, so {spec_field('cumulative')} cannot apply. Export "
            "each row's own amount, or one total for each unit and period.",
        )


def _metric(key: str, tally: Tally, units: int, cumulative: bool) -> MetricInfo:
    recorded = tally.sums["recorded", key]
    if cumulative:
        # After a period that no unit has, the change in a total spans both.
        totals = tally.sums["running totals", key]
        recorded = recorded * ~np.r_[False, (totals[:-1] == 0) & (totals.cumsum()[:-1] > 0)]
    missing = tally.sums["missing", key]
    mean = divide(tally.sums["total", key], units - missing, otherwise=0)
    return MetricInfo(key=key, recorded=recorded.tolist(), missing=missing.tolist(), mean=mean.tolist())


def covariate_info(key: str, numeric: bool, tally: Tally, units: int) -> CovariateInfo:
    present, total = tally.sums["covariate", key]
    values = sorted(tally.levels[key], key=float if numeric else str)
    labels = {fold(value): value.removesuffix(".0") if numeric else value for value in reversed(values)}
    levels = {value: labels[fold(value)] for value in values}
    return CovariateInfo(
        key=key,
        numeric=numeric,
        levels=levels if len(levels) <= MAX_LEVELS else None,
        missing=units - int(present),
        mean=total / max(present, 1),
    )
