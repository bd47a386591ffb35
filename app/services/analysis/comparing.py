"""Fits a model to each arm against the control, with its replicates."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from app.contracts.results import Comparison, Verdict
from app.contracts.specs import Inference
from app.errors import InvalidError, Notice, quote
from app.services.analysis.describing import candidates, cumulative, effects, gaps, left_out
from app.services.analysis.fitting import Fit, by_reassignment, fit_model, load_arms
from app.services.analysis.judging import verdict_on
from app.services.analysis.scan import Census, take_census
from app.services.analysis.selection import Selection
from app.services.analysis.setup import Setup, require_units, stratified
from app.services.work import Work
from app.stats.checks.base import Check
from app.stats.design import Design
from app.stats.inference.trust import few_units, heavy_tails


@dataclass
class Findings:
    comparisons: list[Comparison] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def compare(
    work: Work,
    setup: Setup,
    selection: Selection,
    design: Design,
    inference: Inference,
    checks: list[list[Check]] | None = None,
) -> Findings:
    """Every arm against the control. Given each treated arm's `checks`, with a verdict."""
    control, *labels = [arm.label for arm in setup.panel.manifest.arms]
    segment = selection.segment.label if selection.segment else None
    census = take_census(work, selection, 0.1)
    findings = Findings(notices=[] if segment else left_out(setup, census))
    fits = fit_arms(work, setup, selection, design, inference, census, [] if segment else findings.notices)
    for position, (label, fit) in enumerate(zip(labels, fits, strict=True), 1):
        units = {label: int(census.units[position].sum()), control: int(census.units[0].sum())}
        comparison = Comparison(arm=label, control=control, segment=segment, units=units)
        if isinstance(fit, Notice):
            comparison.error, notices = fit, [fit]
            comparison.verdict = Verdict(level="unreliable", reasons=[fit])
        else:
            notices = _fill_in(comparison, fit, inference, int(census.clusters[[0, position]].sum(axis=1).min()))
            if checks:
                comparison.verdict = verdict_on(work, fit, selection, (control, label), checks[position - 1], notices)
        names = [f"segment {quote(segment)}"] * bool(segment) + [f"arm {quote(label)}"] * (len(labels) > 1)
        prefix = f"In {', '.join(names)}: " if names else ""
        findings.comparisons.append(comparison)
        findings.notices += [Notice(notice.code, prefix + notice.message) for notice in notices]
    return findings


def fit_arms(
    work: Work,
    setup: Setup,
    selection: Selection,
    design: Design,
    inference: Inference,
    census: Census,
    notices: list[Notice],
) -> Iterator[Fit | Notice]:
    """Each treated arm's fit. Within a segment, an arm that cannot be fitted gives its reason and spoils no other."""
    arms, refusals = setup.panel.manifest.arms, dict[int, Notice]()

    @contextmanager
    def spoiling(position: int) -> Iterator[None]:
        try:
            yield
        except InvalidError as error:
            if selection.segment is None:
                raise
            refusals[position] = error.notice

    for position, arm in enumerate(arms):
        with spoiling(position):
            require_units(setup, design, arm.label, census.units[position], census.clusters[position])
    reassignable = None
    if 0 not in refusals and len(refusals) < len(arms) - 1:
        with spoiling(0):
            loaded = load_arms(work, setup, selection, design, census, 0.4)
            notices += loaded.notices
            if inference.method != "bootstrap":
                within = stratified(selection, inference.strata)
                reassignable = load_arms(work, setup, within, design, take_census(work, within, 0.4), 0.5, True)
    for position in range(1, len(arms)):
        if refusal := refusals.get(position) or refusals.get(0):
            yield refusal
            continue
        until, count = 0.5 + 0.49 * position / (len(arms) - 1), inference.replicates or 0
        fit = fit_model(work, setup.model, loaded.pair(position), design, count, inference.level, until)
        yield by_reassignment(work, fit, reassignable.pair(position), inference, until) if reassignable else fit


def _fill_in(comparison: Comparison, fit: Fit, inference: Inference, randomised: int) -> list[Notice]:
    """Give a comparison its figures, and return its warnings."""
    diagnosis = fit.model.diagnose(fit.pair.whole(), fit.design)
    comparison.effects = effects(fit.inferred, fit.design.observed)
    comparison.cumulative = cumulative(fit.inferred)
    comparison.candidates = candidates(fit.inferred)
    comparison.diagnostics = diagnosis.figures
    doubts = few_units(fit.pair, randomised, fit.model.regressors(fit.design))
    if inference.method != "permutation":
        doubts += heavy_tails(fit.pair, fit.design)
    if inference.method != "bootstrap" and fit.inferred.blend:
        message = f'"{inference.method}" was used for the observed periods only: it cannot see model error.'
        doubts.append(Notice("reassignment_observed_only", message))
    return [*diagnosis.notices, *doubts, *gaps(fit.inferred)]
