"""One arm against the control, under one model."""

from dataclasses import dataclass, replace

from app.errors import InvalidError, counted, quote, spec_field
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.sample import Group, Pair
from app.stats.forecaster.auto import Auto
from app.stats.inference.effective import calibrate
from app.stats.inference.forecast import Forecast
from app.stats.inference.reassignment import permutation, rerandomization
from app.stats.inference.resampling import Reassignment, Refitter
from app.stats.models.base import Forecaster, Model

UNLIKE_VARIANCE = 1.5


@dataclass(frozen=True)
class Fit:
    model: Model
    forecaster: Forecaster
    pair: Pair
    design: Design
    level: float
    forecast: Forecast


def require_units(model: Model, design: Design, arm: str, units: Array, clusters: Array) -> None:
    """Refuse an arm, given its counts by stratum, that is too small for the fit."""
    needed = model.regressors(design) + 2
    smallest = int(min(units[units > 0], default=0))
    if smallest < needed:
        where = " in its smallest stratum" if len(units) > 1 else ""
        way_out = "Use fewer lags, surrogates or covariates, or"
        if min(needed, smallest) <= 2:
            way_out = f"Check for missing values, try fewer {spec_field('observed_periods')}, or"
        raise InvalidError(
            "arm_too_small",
            f"The arm {quote(arm)} is too small for the fit: it has {counted(smallest, 'usable unit')}{where}, and "
            f'the model "{model.name}" needs at least {needed:,}. {way_out} collect more units.',
        )
    if clusters.sum() < 2:
        raise InvalidError("arm_too_small", f"The arm {quote(arm)} has one cluster; an interval needs at least 2.")


def prepared(model: Model, groups: dict[int, Group], design: Design) -> dict[int, Group]:
    """The arms, with their units as the model wants them."""
    if model.needs != "units":
        return groups
    units = model.prepare([group.whole().units for group in groups.values()], design)
    return {arm: replace(group, units=own) for (arm, group), own in zip(groups.items(), units, strict=True)}


def fit_model(model: Model, pair: Pair, design: Design, refitter: Refitter, level: float) -> Fit:
    forecaster = model.fit(pair.whole(), design)
    return Fit(model, forecaster, pair, design, level, forecaster.forecast(pair, design, refitter, level))


def by_reassignment(fit: Fit, method: str, pair: Pair, refitter: Refitter) -> Fit:
    """Redo a bootstrap's intervals by the permutation test or by rerandomization, of buckets of like size.

    A blend's forecast periods keep theirs: reassignment cannot see model error.
    """
    design, forecast = fit.design, fit.forecast
    reach = design.observed if isinstance(fit.model, Auto) else design.horizon

    def reassign(data: Pair, label: str) -> Array:
        return refitter.reassign(fit.forecaster, Reassignment(data, design.seed), design, label).effects

    periods, totals, calibration = forecast.periods[:reach], forecast.totals, calibrate(fit.pair, design)
    if method == "permutation":
        found = permutation(periods, totals, pair, design, reassign, fit.level)
    else:
        found = rerandomization(periods, totals, pair, design, reassign, fit.level, calibration.freedom_through(reach))
    # Reassignment takes the arms to be alike but for a shift. A giant cluster, or a small arm that varies more, is not.
    own, dealt = periods.std_error[: design.observed] ** 2, found.variance[: design.observed]
    if calibration.is_uneven or (own.sum() > UNLIKE_VARIANCE * dealt.sum() and not calibration.pooled_sizes):
        periods, totals = found.periods.no_surer_than(periods), found.totals.no_surer_than(totals)
    else:
        periods, totals = found.periods, found.totals
    if reach < design.horizon:
        periods, totals = periods.followed_by(forecast.periods[reach:]), forecast.totals
    return replace(fit, forecast=replace(forecast, periods=periods, totals=totals))
