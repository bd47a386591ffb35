"""Collects the evidence for a forecast's verdict, from what the moments give cheaply."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.errors import Notice
from app.stats.arrays import divide
from app.stats.blend import TINY
from app.stats.checks.balance import balance
from app.stats.checks.base import Check
from app.stats.checks.stability import TransitionRegression, stability
from app.stats.checks.summary import ColumnSummary
from app.stats.fitting import Fit
from app.stats.inference.resampling import Bootstrap, Refitter, refit
from app.stats.models.auto import Auto, one_step_errors
from app.stats.models.linear import Linear
from app.stats.verdict import Case

REPLICATES = 100
STABILITY_PERIODS = 8


@dataclass(frozen=True)
class Labels:
    control: str
    treated: str
    columns: list[str]


def case_of(
    fit: Fit, labels: Labels, checks: list[Check], notices: list[Notice], report: Callable[[float], None]
) -> Case:
    """`checks` are those of the experiment as a whole; `notices` are the fit's own warnings."""
    design, pair, blend = fit.design, fit.pair, fit.forecast.blend
    blended = isinstance(fit.model, Auto)
    if blended:
        reliance = blend.surrogate_weight if blend else 0
        miss = np.nansum([each.weight * each.miss for each in blend.candidates]) if blend else np.nan
        if blend and any(each.name == "linear" and each.weight > 0.25 for each in blend.candidates):
            notices = notices + Linear().diagnose(pair.whole(), design).notices
    else:
        reliance, miss = float(fit.model.uses_surrogates), _miss(fit, report)
        blend = Auto().fit(pair.whole(), design).forecast(pair, design, Refitter(REPLICATES, report), fit.level).blend
    checks = checks + _checks_from_moments(fit, labels)
    return Case(design, fit.forecast.final, fit.level, blend, blended, reliance, miss, checks, notices)


@np.errstate(over="ignore", invalid="ignore")
def _miss(fit: Fit, report: Callable[[float], None]) -> float:
    """Of period T_E from the earlier ones, in standard errors."""
    design = fit.design
    if design.observed == 2 or not fit.model.backtests_cheaply:
        return np.nan
    error = partial(one_step_errors, fit.forecaster, design, 1)
    [replicates] = refit([error], Bootstrap(fit.pair, design.seed), range(REPLICATES), report)
    floor = TINY * np.abs(fit.forecast.control_mean[: design.observed]).max()
    return float(divide(np.abs(error(fit.pair.whole()).effects), np.maximum(replicates.effects.std(), floor)).item())


def _checks_from_moments(fit: Fit, labels: Labels) -> list[Check]:
    design, (control, treated), checks = fit.design, fit.pair.buckets, []
    if len(design.before):
        names = [labels.columns[column] for column in design.before]
        arms = [ColumnSummary.of_buckets(arm, design.before, fit.pair.strata) for arm in (control, treated)]
        checks.append(balance(names, *arms))
    if design.observed > 2:
        periods = list(range(2, design.observed + 1))[-STABILITY_PERIODS:]
        metrics, outcome = np.arange(len(design.metrics)), design.linear_outcome(control.mean)
        regression = TransitionRegression(design, periods, 1, metrics, outcome)
        checks.append(stability(regression, {labels.control: control, labels.treated: treated}))
    return checks
