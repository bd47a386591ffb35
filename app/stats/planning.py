"""The width of the final period's interval, were the experiment to run for longer."""

import numpy as np

from app.stats.arrays import Array
from app.stats.curves import expected_widths
from app.stats.design import Design
from app.stats.forecast import Forecast


def widths_by_run(forecast: Forecast, design: Design, level: float) -> Array:
    """After T_E, T_E + 1, … T periods."""
    widths = (forecast.periods.upper - forecast.periods.lower)[design.observed - 1 :]
    # A forecast k periods ahead should be as sure then as it is now, and an observed period too.
    by_distance: Array = widths[::-1]
    if (blend := forecast.blend) is None:
        return by_distance
    series, now, once_observed = blend.series, widths[-1], widths[0]
    scaled = series.effects / series.scale, series.covariance / series.scale**2
    # The curves also learn the effect's shape as periods come in.
    learning = series.scale * expected_widths(*scaled, series.control, design.horizon, level, design.seed)
    mixed = np.r_[learning, once_observed] * (1 - blend.surrogate_weight) + by_distance * blend.surrogate_weight
    between = np.minimum.accumulate(mixed[1:-1].clip(*sorted([once_observed, now])))
    return np.asarray(np.r_[now, between, once_observed])
