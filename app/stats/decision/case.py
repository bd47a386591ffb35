"""Collects the evidence for a forecast's verdict, from what the moments give cheaply."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.errors import Notice
from app.stats.arrays import divide
from app.stats.checks.balance import balance
from app.stats.checks.base import Check
from app.stats.checks.stability import TransitionRegression, stability
from app.stats.data.effects import observed_paths
from app.stats.data.paths import Paths
from app.stats.data.profiles import ColumnSummary
from app.stats.data.sample import Sample
from app.stats.decision.verdict import RELIES, Case, Outlook
from app.stats.fitting import Fit
from app.stats.forecaster.auto import Auto, BlendedForecast, blend_of
from app.stats.forecaster.blend import Miss
from app.stats.forecaster.constants import TINY
from app.stats.inference.forecast import Basis
from app.stats.inference.resampling import Bootstrap, Refitter, refit
from app.stats.models.base import Forecaster
from app.stats.models.linear import Linear

REPLICATES = 100
STABILITY_PERIODS = 8


@dataclass(frozen=True)
class Labels:
    control: str
    treated: str
    columns: list[str]


def case_of(fit: Fit, labels: Labels, basis: Basis, least_lift: float, report: Callable[[float], None]) -> Case:
    """The caller adds the checks of the experiment as a whole, and the warnings that it has already."""
    notices: list[Notice] = []
    design, pair, blend = fit.design, fit.pair, blend_of(fit.forecast)
    of_auto, blended = fit.forecast, isinstance(fit.model, Auto)
    if blended:
        miss: Miss | None
        reliance, miss = (blend.fixed_law_weight, blend.miss or Miss()) if blend else (0, Miss())
        if reliance > RELIES:
            notices, miss = Linear().diagnose(pair.whole(), design).notices, _miss(Linear(), fit, report)
    else:
        reliance, miss = float(fit.model.uses_surrogates), None
        if fit.model.backtests_cheaply:
            miss = _miss(fit.forecaster, fit, report)
        auto = Auto().fit(pair.whole(), design)
        of_auto = auto.forecast(pair, design, Refitter(REPLICATES, report), fit.level)
    checks = _checks_from_moments(fit, labels)
    final, weights = fit.forecast.effect_on(basis), design.total_weights[1]
    outlook = Outlook.of(of_auto, basis, weights, least_lift) if isinstance(of_auto, BlendedForecast) else None
    return Case(design.observed, design.horizon, final, fit.level, outlook, blended, reliance, miss, checks, notices)


@np.errstate(over="ignore", invalid="ignore")
def _miss(model: Forecaster, fit: Fit, report: Callable[[float], None]) -> Miss:
    design = fit.design
    if design.observed == 2:
        return Miss()

    def error(sample: Sample) -> Paths:
        ahead = model.predict_both(sample, design.cut(design.observed - 1, design.observed))
        return ahead - observed_paths(sample, design).during(slice(-1, None))

    [replicates] = refit([error], Bootstrap(fit.pair, design.seed), range(REPLICATES), report)
    floor = TINY * np.abs(fit.forecast.control_mean[: design.observed]).max()
    size = np.abs(error(fit.pair.whole()).effects)
    return Miss(size.item(), divide(size, np.maximum(replicates.effects.std(), floor)).item())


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
