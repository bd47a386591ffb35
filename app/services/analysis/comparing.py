"""Fits a model to each arm against the control, with its replicates."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from app.contracts.results import Comparison, Effect, Estimate, Interval
from app.contracts.specs import Inference
from app.errors import Notice, counted, quote
from app.services.analysis.scan import Census, plan_buckets, sum_buckets, take_census
from app.services.analysis.selection import Selection
from app.services.analysis.setup import Setup, require_units
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.design import Design
from app.stats.inference.intervals import Inferred, bootstrap_inference
from app.stats.inference.resampling import Bootstrap, Scheme, Statistic, batches, refit
from app.stats.sample import Group, Pair


@dataclass
class Findings:
    comparisons: list[Comparison] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def compare(work: Work, setup: Setup, selection: Selection, design: Design, inference: Inference) -> Findings:
    arms, model = setup.panel.manifest.arms, setup.model
    census = take_census(work, selection, 0.1)
    for arm, units, clusters in zip(arms, census.units, census.clusters, strict=True):
        require_units(setup, design, arm.label, int(units.sum()), int(clusters.sum()))
    buckets = sum_buckets(work, selection, plan_buckets(census, len(selection.variables)), 0.5)

    findings = Findings(notices=left_out(setup, census))
    statistic = partial(model.paths, design=design)
    for position in range(1, len(arms)):
        pair = Pair(Group(buckets[0]), Group(buckets[position]))
        until = 0.5 + 0.49 * position / (len(arms) - 1)
        count = inference.replicates or model.default_replicates
        replicates = replicate(work, "bootstrap", statistic, Bootstrap(pair, setup.spec.seed), count, until)
        whole = pair.whole()
        inferred = bootstrap_inference(statistic(whole)[0], replicates, pair, inference.level)
        diagnosis = model.diagnose(whole, design)
        findings.comparisons.append(
            Comparison(
                arm=arms[position].label,
                control=arms[0].label,
                units={arms[index].label: buckets[index].units for index in (position, 0)},
                effects=effects(inferred, design.observed),
                cumulative=Estimate(**_figures(inferred, -1)),
                diagnostics=diagnosis.figures,
            )
        )
        prefix = f"{quote(arms[position].label)}: " if len(arms) > 2 else ""
        findings.notices += [Notice(n.code, prefix + n.message) for n in (*diagnosis.notices, *gaps(inferred))]
    return findings


def replicate(work: Work, stage: str, statistic: Statistic, scheme: Scheme, count: int, until: float) -> Array:
    runs = list(batches(scheme, range(count)))
    return np.concatenate(list(work.map(stage, partial(_refit, statistic, scheme), runs, until)))


def _refit(statistic: Statistic, scheme: Scheme, _: Work, replicates: range) -> Array:
    return refit(statistic, scheme, replicates)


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
