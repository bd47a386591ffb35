"""Fits a model to each arm against the control, with its replicates."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from app.contracts.results import Comparison, Effect, Estimate, Interval
from app.contracts.specs import Inference
from app.errors import InvalidError, Notice, counted, quote
from app.services.analysis.fitting import Arms, by_reassignment, load_arms, replicate
from app.services.analysis.scan import Census, take_census
from app.services.analysis.selection import Selection
from app.services.analysis.setup import Setup, require_units, stratified
from app.services.work import Work
from app.stats.design import Design
from app.stats.inference.intervals import Inferred, bootstrap_inference
from app.stats.inference.resampling import Bootstrap
from app.stats.inference.trust import few_units, heavy_tails


@dataclass
class Findings:
    comparisons: list[Comparison] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def compare(work: Work, setup: Setup, selection: Selection, design: Design, inference: Inference) -> Findings:
    """Every arm against the control. Within a segment, an arm that is too small spoils only its own."""
    labels = [arm.label for arm in setup.panel.manifest.arms]
    segment = selection.segment.label if selection.segment else None
    census = take_census(work, selection, 0.1)
    refusals: dict[int, Notice] = {}
    arms = reassignable = None
    for position, label in enumerate(labels):
        try:
            require_units(setup, design, label, census.units[position], census.clusters[position])
        except InvalidError as error:
            if segment is None:
                raise
            refusals[position] = error.notice
    if 0 not in refusals and len(refusals) < len(labels) - 1:
        try:
            arms = load_arms(work, setup, selection, design, census, 0.4)
            if inference.method != "bootstrap":
                within = stratified(selection, inference.strata)
                reassignable = load_arms(work, setup, within, design, take_census(work, within, 0.4), 0.5, True)
        except InvalidError as error:
            if segment is None:
                raise
            refusals[0] = error.notice

    findings = Findings(notices=[] if segment else [*left_out(setup, census), *(arms.notices if arms else ())])
    for position in range(1, len(labels)):
        units = {labels[index]: int(census.units[index].sum()) for index in (position, 0)}
        comparison = Comparison(arm=labels[position], control=labels[0], segment=segment, units=units)
        if refusal := refusals.get(position) or refusals.get(0):
            comparison.error, notices = refusal, [refusal]
        else:
            assert arms
            until = 0.5 + 0.49 * position / (len(labels) - 1)
            notices = _estimate(work, setup, design, inference, arms, reassignable, position, comparison, until)
        names = ([f"segment {quote(segment)}"] if segment else []) + (
            [f"arm {quote(comparison.arm)}"] * (len(labels) > 2)
        )
        prefix = f"In {', '.join(names)}: " if names else ""
        findings.comparisons.append(comparison)
        findings.notices += [Notice(notice.code, prefix + notice.message) for notice in notices]
    return findings


def _estimate(
    work: Work,
    setup: Setup,
    design: Design,
    inference: Inference,
    arms: Arms,
    reassignable: Arms | None,
    position: int,
    comparison: Comparison,
    until: float,
) -> list[Notice]:
    """Fill in one comparison, and return its warnings."""
    pair = arms.pair(position)
    whole = pair.whole()
    model = setup.model.tuned(whole, design)
    statistic = partial(model.paths, design=design)
    count = inference.replicates or model.default_replicates
    replicates = replicate(work, "bootstrap", statistic, Bootstrap(pair, design.seed), count, until, model.slow)
    inferred = bootstrap_inference(statistic(whole)[0], replicates, pair, inference.level)
    if reassignable:
        band = by_reassignment(
            work, statistic, reassignable.pair(position), design, inference, inferred.effect, until, model.slow
        )
        inferred = replace(inferred, effect=band)

    diagnosis = model.diagnose(whole, design)
    comparison.effects = effects(inferred, design.observed)
    comparison.cumulative = Estimate(**_figures(inferred, -1))
    comparison.diagnostics = diagnosis.figures
    randomised = int(arms.census.clusters[[0, position]].sum(axis=1).min())
    doubts = few_units(pair, randomised, model.regressors(design))
    doubts += heavy_tails(pair, design) if inference.method != "permutation" else []
    return [*diagnosis.notices, *doubts, *gaps(inferred)]


def effects(inferred: Inferred, observed: int) -> list[Effect]:
    return [
        Effect(
            period=index + 1,
            source="observed" if index < observed else "forecast",
            control_mean=control_mean,
            relative=Interval(estimate=lift[0], lower=lift[1], upper=lift[2]) if np.isfinite(lift).all() else None,
            **_figures(inferred, index),
        )
        for index, (control_mean, lift) in enumerate(zip(inferred.control_mean, inferred.relative.T, strict=True))
    ]


def _figures(inferred: Inferred, index: int) -> dict[str, float]:
    return {name: values[index] for name, values in vars(inferred.effect).items()}


@np.errstate(invalid="ignore")
def gaps(inferred: Inferred) -> list[Notice]:
    """Says why each null in a comparison is there."""
    band = inferred.effect
    lost = ~np.isfinite(band.estimate + band.std_error + band.lower + band.upper)[:-1]
    causes = {
        "undefined_estimate": (
            lost,
            "The effect or its interval does not exist in {}: the fit ran away, a ratio's denominator was zero, "
            "or there are too few units to bound it.",
        ),
        "no_variation": (
            (band.std_error[:-1] == 0) & ~lost,
            "The outcome does not vary between units in {}, so the interval has no width and there is no p-value.",
        ),
        "relative_undefined": (
            ~np.isfinite(inferred.relative).all(axis=0) & ~lost,
            "There is no relative lift in {}: the control's mean is zero, or cannot be told from zero.",
        ),
    }
    return [
        Notice(code, message.format(f"{counted(where.sum(), 'period')}, from period {where.argmax() + 1}"))
        for code, (where, message) in causes.items()
        if where.any()
    ]


def left_out(setup: Setup, census: Census) -> list[Notice]:
    lost = {
        arm.label: arm.units - int(used.sum())
        for arm, used in zip(setup.panel.manifest.arms, census.units, strict=True)
    }
    if not any(lost.values()):
        return []
    by_arm = ", ".join(f"{count:,} in {quote(label)}" for label, count in lost.items())
    message = (
        f"Left out: {counted(sum(lost.values()), 'unit')} without every needed value through period "
        f"{setup.observed} ({by_arm}). If the treatment affects who has values, the effects are biased."
    )
    return [Notice("units_left_out", message)]
