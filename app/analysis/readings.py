"""From a summary of snapshots to each arm's forecast."""

import numpy as np

from app.analysis.breakage import Breakage
from app.analysis.request import FitRequest
from app.analysis.results import ArmForecast, null_notices
from app.errors import InvalidError, Notice, counted, quote
from app.sources.description import Description
from app.sources.summary import Summary
from app.stats.decision.verdict import Case, Outlook
from app.stats.forecaster.auto import Auto, BlendedForecast, forecast_from
from app.stats.forecaster.blend import Miss
from app.stats.forecaster.planning import widths_of_readings
from app.stats.forecaster.readings import ArmReadings
from app.stats.inference.trust import FEW_UNITS


def forecast_readings(dataset: Description, summary: Summary, request: FitRequest, arm: int) -> ArmForecast:
    population, design, model, level = request.table.population, request.design, request.model, request.inference.level
    readings, units = ArmReadings(summary.readings_of(population), arm), summary.census(population).units[[0, arm]]
    if not units.any():
        raise InvalidError(
            "missing_period", f"No reading up to period {design.observed} has every arm. Use a later one."
        )
    if not len(readings.periods):
        label = quote(readings.readings.arms[arm])
        message = f"No reading of {label} up to period {design.observed} has a mean and a variance above zero."
        raise InvalidError("missing_period", message)

    observations = readings.observe(
        design.horizon, design.period_days, model.prior if isinstance(model, Auto) else None
    )
    forecast = of_auto = forecast_from(observations, readings.as_seen(level), level, design)
    assert isinstance(of_auto, BlendedForecast)
    miss = of_auto.blend.miss
    if not isinstance(model, Auto):
        forecast, error = (
            readings.carried_forward(model.name, design.horizon, level),
            readings.error_of_carrying(model.name),
        )
        miss = Miss(*error) if error else None

    cause = "No figure or no interval in {}: the platform logged no reading there, or no variance."
    notices = null_notices(forecast, ~forecast.periods[: design.observed].exists, cause)
    notices += Breakage(dataset, summary, request, arm).in_readings()
    if units.min() < FEW_UNITS:
        notices.append(
            Notice("few_units", f"The smaller arm has only {counted(units.min(), 'unit')}, so all is rough.")
        )
    outlook, is_auto = (
        Outlook.of(of_auto, "horizon", design.total_weights[1], request.least_lift),
        isinstance(model, Auto),
    )
    case = Case(design.observed, design.horizon, forecast.final, level, outlook, is_auto, 0, miss, [], [])
    by_period = [each if np.isfinite(each).all() else None for each in readings.readings.units[[0, arm]].T]
    widths = widths_of_readings(forecast, observations, level)
    left = (widths[1:] / widths[0]).clip(max=1) ** 2
    return ArmForecast(forecast, by_period, notices, lambda: case, lambda: widths, lambda: left)
