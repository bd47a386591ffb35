"""Collects the evidence for a forecast's verdict, from what the moments give cheaply."""

from functools import partial

import numpy as np

from app.contracts.results import Verdict
from app.errors import Notice
from app.services.analysis.fitting import Fit, fit_model
from app.services.analysis.selection import Selection
from app.services.work import Work
from app.stats.arrays import Array, divide
from app.stats.blend import TINY
from app.stats.checks.balance import balance
from app.stats.checks.base import Check
from app.stats.checks.stability import Law, stability
from app.stats.checks.summary import Summary
from app.stats.design import Design
from app.stats.inference.resampling import Bootstrap, refit
from app.stats.models.auto import Auto
from app.stats.models.linear import Linear
from app.stats.sample import Pair, Sample
from app.stats.verdict import Case, judge

REPLICATES = 100
STABILITY_PERIODS = 8


def verdict_on(
    work: Work, fit: Fit, selection: Selection, labels: tuple[str, str], checks: list[Check], notices: list[Notice]
) -> Verdict:
    """`checks` are those of the experiment as a whole; `notices` are the fit's own warnings."""
    design, pair, blend = fit.design, fit.pair, fit.inferred.blend
    if blended := isinstance(fit.model, Auto):
        reliance = blend.surrogate_weight if blend else 0
        miss = np.nansum([each.weight * each.miss for each in blend.candidates]) if blend else np.nan
        if blend and blend.candidates[0].weight > 0.25:
            notices = notices + Linear().diagnose(pair.whole(), design).notices
    else:
        reliance, miss = float(fit.model.uses_surrogates), _miss(fit)
        blend = fit_model(Work(work.store, work.check), Auto(), pair, design, REPLICATES, fit.level, 0).inferred.blend
    checks = checks + _from_moments(pair, design, selection, labels)
    level, reasons = judge(
        Case(design, fit.inferred.effect, fit.level, blend, blended, reliance, miss, checks, notices)
    )
    return Verdict(level=level, reasons=[Notice(each.code, each.message) for each in reasons])


@np.errstate(over="ignore", invalid="ignore")
def _miss(fit: Fit) -> float:
    design = fit.design
    if design.observed == 2 or not fit.model.backtests_cheaply:
        return np.nan
    ahead = partial(fit.model.paths, design=design.cut(design.observed - 1, design.observed))

    def error(sample: Sample) -> Array:
        seen = np.stack([design.observed_outcome(arm.mean)[:, -1] for arm in sample.arms], axis=1)
        return np.ravel(np.diff(ahead(sample)[..., -1] - seen))

    spread = refit(error, Bootstrap(fit.pair, design.seed), range(REPLICATES)).std()
    floor = TINY * np.abs(fit.inferred.control_mean[: design.observed]).max()
    return float(divide(np.abs(error(fit.pair.whole())), np.maximum(spread, floor))[0])


def _from_moments(pair: Pair, design: Design, selection: Selection, labels: tuple[str, str]) -> list[Check]:
    arms, checks = (pair.control.buckets, pair.treated.buckets), []
    if len(design.before):
        names = [selection.variables[column].label for column in design.before]
        checks.append(balance(names, *(Summary.of_buckets(arm, design.before) for arm in arms)))
    if design.observed > 2:
        periods = list(range(2, design.observed + 1))[-STABILITY_PERIODS:]
        law = Law(design, periods, 1, np.arange(len(design.metrics)), design.linear_outcome(arms[0].mean))
        checks.append(stability(law, dict(zip(labels, arms, strict=True))))
    return checks
