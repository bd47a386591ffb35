"""A fit's arrays as the figures and warnings of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from app.contracts.results import Candidate, Driver, DriverLift, Effect, Interval, Total
from app.errors import Notice, counted
from app.stats.arrays import Array
from app.stats.decision.metric import Prospect
from app.stats.decision.verdict import Case
from app.stats.fitting import Fit
from app.stats.forecaster.auto import blend_of
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.blend import Blend
from app.stats.forecaster.candidates import past_experiments
from app.stats.forecaster.candidates.base import DriverDraws
from app.stats.inference.forecast import Basis, Forecast
from app.stats.inference.trust import doubts


@dataclass(frozen=True)
class ArmForecast:
    """One arm against the control, from any layout. What not every job wants is worked out on request."""

    forecast: Forecast
    units: Sequence[Array | None]  # The control's and the arm's, in each observed period.
    notices: list[Notice]
    case: Callable[[], Case]
    widths_by_run: Callable[[], Array]
    variance_left: Callable[[], Array]
    basis: Basis = "horizon"
    diagnostics: dict[str, Any] = field(default_factory=dict)


def figures(found: ArmForecast, level: float, population: float, control: str, treated: str) -> dict[str, Any]:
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
        "cumulative": _total(forecast, 0, 1),
        "value": _total(forecast, 1, population),
        "on": found.basis,
        "candidates": candidates,
        "crosses_zero_in": forecast.crossing(observed),
        "drivers": [_driver(each, level) for each in blend.drivers()] if blend else [],
        "diagnostics": found.diagnostics,
    }


def _total(forecast: Forecast, row: int, population: float) -> Total:
    total, lift = vars(forecast.totals[row]), forecast.total_lifts[row]
    scaled = {name: population * float(total[name]) for name in ("estimate", "lower", "upper", "std_error")}
    return Total(**total | scaled, relative=Interval(**vars(lift)) if lift.exists else None)


def prospect_of(forecast: Forecast, basis: Basis, variance_left: Array) -> Prospect:
    prospect = Prospect(basis, forecast.lift_on[basis], variance_left)
    if not (blend := blend_of(forecast)):
        return prospect
    prior, readings = blend.observations.prior, blend.observations.readings
    if readings and not readings.base and np.isfinite(prospect.lift.std):
        prospect = prospect.behind_readings(prior or LearntPrior.vague(), readings.std[-1])
    if not prior:
        return prospect
    weight = sum(weight for name, (weight, _) in blend.by_candidate.items() if name == past_experiments.NAME)
    return replace(prospect, ship_chances=prior.ship_chances, prior_weight=weight)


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


def _driver(draws: DriverDraws, level: float) -> Driver:
    (seen, std_errors), tails = draws.seen, np.array([1 - level, 1 + level]) / 2
    later = draws.lifts[:, len(seen) :]
    figures = np.c_[
        np.r_[seen, later.mean(axis=0)],
        np.c_[seen + np.outer(ndtri(tails), std_errors), np.quantile(later, tails, axis=0)].T,
    ]
    lifts = [
        DriverLift(
            period=index + 1,
            source="observed" if index < len(seen) else "forecast",
            estimate=estimate,
            lower=lower,
            upper=upper,
        )
        for index, (estimate, lower, upper) in enumerate(figures)
    ]
    return Driver(name=draws.name, metric=draws.metric, per=draws.per, lifts=lifts)


def _control_notices(blend: Blend) -> list[Notice]:
    observations, notices = blend.observations, []
    if observations.billing or observations.event:  # Their own candidates forecast the control.
        return []
    # The first period is often unlike the rest, as everyone in it has just arrived.
    if odd := [str(period) for period in observations.control.odd_periods if period > 1]:
        message = (
            f"The control's mean in period {' and '.join(odd)} is far from its other periods', as in an outage or a "
            "holiday. The forecast of its level does without that; the lift there still counts."
        )
        notices.append(Notice("odd_period", message))
    if observations.history is not None and (weight := observations.control.history_weight) < 1 / 2:
        message = (
            "In the observed periods the history does not resemble the control, in its level or its course, so only "
            f"{weight:.0%} of the control's forecast follows it. Choose earlier units that are like these."
        )
        notices.append(Notice("history_differs", message))
    return notices


def fit_notices(fit: Fit, method: str, cap: float | None, is_billed: bool) -> list[Notice]:
    notices = doubts(fit.pair, fit.design, fit.model.regressors(fit.design), cap, is_billed)
    blend = blend_of(fit.forecast)
    notices += _control_notices(blend) if blend else []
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
