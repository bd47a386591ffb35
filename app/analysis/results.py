"""A fit's arrays as the figures and warnings of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.contracts.results import AdjustedEstimate, Candidate, Effect, Interval
from app.errors import Notice, counted
from app.stats.arrays import Array
from app.stats.auto.blend import Blend
from app.stats.fitting import Fit
from app.stats.inference.forecast import Forecast
from app.stats.inference.trust import doubts
from app.stats.mixture import Mixture


def fit_figures(fit: Fit, control: str, treated: str) -> dict[str, Any]:
    control_units, treated_units = (arm.seen[fit.design.outcome_columns].tolist() for arm in fit.pair.buckets)
    units = [{treated: own, control: other} for own, other in zip(treated_units, control_units, strict=True)]
    return figures(fit.forecast, fit.level, units)


def figures(forecast: Forecast, level: float, units: Sequence[dict[str, int] | None]) -> dict[str, Any]:
    """The fields of a comparison that its forecast gives. `units` are by observed period."""
    observed = len(units)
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
    candidates = _candidates(forecast.blend, level) if forecast.blend else []
    return {"effects": effects, "cumulative": AdjustedEstimate(**vars(forecast.total)), "candidates": candidates}


@np.errstate(over="ignore", invalid="ignore")
def _candidates(blend: Blend, level: float) -> list[Candidate]:
    """The hypotheses by name. One with no weight is shown as it stands."""
    own, final = blend.hypotheses, blend.hypotheses.final
    names = list(dict.fromkeys(own.names.tolist()))
    members = own.names[:, None] == names
    weights = own.weights @ members
    shares = members * np.where(weights > 0, own.weights[:, None], 1)
    shares /= shares.sum(axis=0)
    lowers, uppers = Mixture(shares, np.where(members, final.means, 0), np.where(members, final.stds, 1)).interval(
        level
    )
    paths = (share[rows] @ own.mean[rows] for share, rows in zip(shares.T, members.T, strict=True))
    return [
        Candidate(model=name, weight=weight, estimate=path[-1], lower=lower, upper=upper, forecast=list(path))
        for name, weight, path, lower, upper in zip(names, weights, paths, lowers, uppers, strict=True)
    ]


def fit_notices(fit: Fit, method: str, cap: float | None) -> list[Notice]:
    notices = doubts(fit.pair, fit.design, fit.model.regressors(fit.design), cap)
    blend = fit.forecast.blend
    if method != "bootstrap" and blend:
        message = f'"{method}" was used for the observed periods only: it cannot see model error.'
        notices.append(Notice("reassignment_observed_only", message))
    if fit.design.prior and blend and not blend.control.proportional:
        message = "The prior was not used: it speaks of lifts, and the control's mean cannot be told from zero."
        notices.append(Notice("prior_not_used", message))
    cause = (
        "There is no figure in {}, as a ratio's denominator was zero or nearly so. The forecast and the cumulative "
        "effect rest on the other periods."
    )
    return notices + null_notices(fit.forecast, ~blend.series.known if blend else np.zeros(0, bool), cause)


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
