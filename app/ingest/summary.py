"""From the tally of all shards to the dataset's manifest and warnings."""

from collections.abc import Collection

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.doubts import value_doubts
from app.ingest.layouts.base import Layout, ParsedFile, ignored, is_among
from app.ingest.limits import MAX_ARMS, MAX_LEVELS, MAX_METRICS, require
from app.ingest.number_notes import covariate_clues, notation_notices, number_doubts, worded_metrics
from app.ingest.parse import spellings
from app.ingest.pivot import FEW_UNITS, Tally
from app.ingest.ramps import COHORT_KEY, Ramp, cohort_name, ramp_notice
from app.ingest.shards import ArmInfo, CovariateInfo, Manifest, MetricInfo
from app.ingest.source import fold
from app.ingest.strata import checked_strata
from app.stats.arrays import divide

_LEFT_OUT = {
    "units_in_two_arms": "Left out: {} found in more than one arm.",
    "clusters_in_two_arms": "Left out: {} whose cluster is found in more than one arm.",
}


def arm_labels(file: ParsedFile) -> dict[str, str]:
    return spellings(file.report, "arm") or {"": "history"}


def order_arms(labels: dict[str, str], spec: DatasetSpec) -> list[str]:
    """The arms' keys, the control first."""
    names = quote_all(sorted(labels.values()))
    require(len(labels), MAX_ARMS, "arms", 'Check that "arm" names the right column.')
    if len(labels) == 1 and spec.history:
        return list(labels)
    if len(labels) < 2:
        raise InvalidError(
            "one_arm",
            f"The column {quote(spec.arm)} has only one arm ({names}). An experiment needs a control and "
            'another arm. For untreated history, set "history": true.',
        )
    wanted = [fold(spec.control)] if spec.control else ["control", "0", "0.0", "false"]
    control = next((key for key in wanted if key in labels), None)
    if control is None:
        cause = f"No arm is called {quote(spec.control)}" if spec.control else "Which arm is the control is not clear"
        raise InvalidError("unknown_control", f'{cause}. Set "control" in the spec to one of {names}.')
    if spec.allocation and not {fold(arm) for arm in spec.allocation} <= set(labels):
        raise _unfit_allocation(labels.values())
    return [control, *sorted(labels.keys() - {control})]


def summarise(layout: Layout, tally: Tally, ramp: Ramp | None) -> Manifest:
    report = layout.units_file.report
    labels = arm_labels(layout.units_file)
    arms, strays = _arms(labels, tally, layout.spec)
    units = sum(arm.units for arm in arms)
    variables = layout.variables(tally)
    require(len(variables.metrics), MAX_METRICS, "metrics", 'List the ones that you need in "metrics".')
    if not variables.metrics:
        raise InvalidError(
            "no_metrics",
            'The file has no metric: no numeric column varies within a unit. Add one, or list it in "metrics".',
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
    warnings += [
        Notice(code, message.format(counted(tally.counts[code], "unit")))
        for code, message in _LEFT_OUT.items()
        if tally.counts[code]
    ]
    warnings += strays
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
    return Manifest(
        shards=sorted(tally.shards, key=lambda shard: shard.lowest),
        arms=arms,
        clustered=layout.clustered,
        first=layout.periods[0],
        last=layout.periods[-1],
        metrics=metrics,
        covariates={name: info for name, info in covariates.items() if name not in unusable},
        zero_filled=zero_filled.tolist(),
        unreached=tally.sums.get(("unreached", ""), np.zeros(0)).tolist(),
        warnings=warnings,
        strata=strata,
        entry_cohort=cohort,
        on_request=[name for key, name in variables.metrics.items() if key in worded_metrics(layout)],
        doubts=[*number_doubts(layout, tally, variables.metrics), *value_doubts(layout, tally, arms, metrics)],
    )


def absent_periods(gaps: list[int]) -> list[Notice]:
    listed = quote_all(gaps).replace('"', "")
    message = f"No unit has a value in period {listed}. Jobs that need it are refused."
    return [Notice("absent_periods", message)] if gaps else []


def job_warnings(manifest: Manifest, metrics: Collection[str], first: int, last: int) -> list[Notice]:
    """The warnings that concern a job on some metrics and a range of periods."""
    doubts = [doubt.notice for doubt in manifest.doubts if doubt.concerns(metrics, first, last)]
    return [*manifest.warnings, *doubts, *absent_rows(manifest, first, last)]


def absent_rows(manifest: Manifest, first: int, last: int) -> list[Notice]:
    """The warning about absent rows in a range of periods."""
    count = sum(manifest.zero_filled[max(first - manifest.first, 0) : last - manifest.first + 1])
    message = (
        f"Counted as zero: {counted(count, 'absent row')} (a unit with no row in a period). If those values are "
        'unknown, upload again with "absent": "missing".'
    )
    return [Notice("absent_rows", message)] if count else []


def dataset_warnings(manifest: Manifest) -> list[Notice]:
    warnings = job_warnings(manifest, manifest.metrics, manifest.first, manifest.last)
    blanks = {name: sum(info.missing) for name, info in manifest.metrics.items()}
    blanks |= {name: info.missing for name, info in manifest.covariates.items()}
    if listed := ", ".join(f"{count:,} in {quote(name)}" for name, count in blanks.items() if count):
        message = (
            f'Missing values: {listed}. With "incomplete": "keep", the default for the model "auto", a unit counts '
            'where it has values. With "drop", the default for the others, a unit that lacks a needed one is left out.'
        )
        warnings.append(Notice("missing_values", message))
    return warnings


def _arms(labels: dict[str, str], tally: Tally, spec: DatasetSpec) -> tuple[list[ArmInfo], list[Notice]]:
    """The arms to keep, whose units all join the tally, and a warning about any that are too small to compare."""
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


def require_allocation(arms: list[ArmInfo], spec: DatasetSpec) -> None:
    if spec.allocation and len(arms) > 1 and not all(is_among(arm.label, list(spec.allocation)) for arm in arms):
        raise _unfit_allocation([arm.label for arm in arms])


def _unfit_allocation(labels: Collection[str]) -> InvalidError:
    names = quote_all(sorted(labels))
    return InvalidError("invalid_spec", f'"allocation" must give a share to each arm, and to no other: {names}.')


def _check_cumulative(layout: Layout, metrics: Collection[str]) -> None:
    if unknown := [name for name in layout.spec.cumulative if not is_among(name, list(metrics))]:
        raise InvalidError(
            "invalid_spec", f'"cumulative" names {quote_all(unknown)}, but the metrics are {quote_all(metrics)}.'
        )
    if layout.spec.cumulative and layout.has_exposures:
        raise InvalidError(
            "invalid_spec",
            'With exposures, the rows of a period are summed, so "cumulative" cannot apply. Export each row\'s own '
            "amount, or one total for each unit and period.",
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
