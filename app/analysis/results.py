"""A fit's arrays as the figures and warnings of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.contracts.results import AdjustedEstimate, Candidate, Effect, Interval
from app.errors import Notice, counted
from app.stats.arrays import Array
from app.stats.decision.verdict import Case
from app.stats.fitting import Fit
from app.stats.forecaster.auto import blend_of
from app.stats.forecaster.blend import Blend
from app.stats.inference.forecast import Forecast
from app.stats.inference.trust import doubts


@dataclass(frozen=True)
class ArmForecast:
    """One arm against the control, from any layout. What not every job wants is worked out on request."""

    forecast: Forecast
    units: Sequence[Array | None]  # The control's and the arm's, in each observed period.
    notices: list[Notice]
    case: Callable[[], Case]
    widths_by_run: Callable[[], Array]
    diagnostics: dict[str, Any] = field(default_factory=dict)


def figures(found: ArmForecast, level: float, control: str, treated: str) -> dict[str, Any]:
    """The fields of a comparison that its forecast gives."""
    forecast, observed = found.forecast, len(found.units)
    units = [None if each is None else {treated: int(each[1]), control: int(each[0])} for each in found.units]
    effects = [
        Effect(
            period=index + 1,
            source="observed" if index < observed else "forecast",
            units=units[index] if index < observed else None,
            control_mean=forecast.control_mean[index],
            relative=Interval(**vars(forecast.lift[index])) if forecast.lift[index].exists else None,
            **vars(forecast.periods[index]),
        )
        for index in range(len(forecast.control_mean))
    ]
    candidates = _candidates(blend, level) if (blend := blend_of(forecast)) else []
    return {
        "effects": effects,
        "cumulative": AdjustedEstimate(**vars(forecast.total)),
        "candidates": candidates,
        "diagnostics": found.diagnostics,
    }


@np.errstate(over="ignore", invalid="ignore")
def _candidates(blend: Blend, level: float) -> list[Candidate]:
    """One with no weight is shown as it stands."""
    candidates = []
    for name, (weight, own) in blend.by_candidate.items():
        path = own.weights @ own.effects[:, blend.observations.observed :]
        lower, upper = own.effect(-1).interval(level)
        candidates.append(
            Candidate(model=name, weight=weight, estimate=path[-1], lower=lower, upper=upper, forecast=list(path))
        )
    return candidates


def fit_notices(fit: Fit, method: str, cap: float | None) -> list[Notice]:
    notices = doubts(fit.pair, fit.design, fit.model.regressors(fit.design), cap)
    blend = blend_of(fit.forecast)
    if method != "bootstrap" and blend:
        message = f'"{method}" was used for the observed periods only: it cannot see model error.'
        notices.append(Notice("reassignment_observed_only", message))
    if blend and blend.observations.prior and not blend.observations.control.keeps_sign:
        message = "The prior was not used: it speaks of lifts, and the control's mean cannot be told from zero."
        notices.append(Notice("prior_not_used", message))
    cause = (
        "There is no figure in {}, as a ratio's denominator was zero or nearly so. The forecast and the cumulative "
        "effect rest on the other periods."
    )
    return notices + null_notices(fit.forecast, ~blend.observations.series.known if blend else np.zeros(0, bool), cause)


def null_notices(forecast: Forecast, skipped: Array, why_skipped: str) -> list[Notice]:
    """Says why each null in a comparison is there. `skipped` marks observed periods that the forecast did without."""
    band = forecast.periods
    lost = ~(band.exists & np.isfinite(band.std_error))
    skipped = np.pad(skipped, (0, len(lost) - len(skipped)))
    causes = {
        "periods_skipped": (skipped, why_skipped),
        "undefined_estimate": (
            lost & ~skipped,
            "The effect or its interval does not exist in {}: the fit ran away, a ratio's denominator was zero, "
            "or there are too few units to bound it.",
        ),
        "no_variation": (
            (band.std_error == 0) & ~lost,
            "The outcome does not vary between units in {}, so the interval has no width and there is no p-value.",
        ),
        "relative_undefined": (
            ~forecast.lift.exists & ~lost,
            "There is no relative lift in {}: the control's mean is zero, or cannot be told from zero.",
        ),
    }
    return [
        Notice(code, message.format(f"{counted(where.sum(), 'period')}, from period {where.argmax() + 1}"))
        for code, (where, message) in causes.items()
        if where.any()
    ]
