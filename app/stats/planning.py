"""The width of the final period's interval, were the experiment to run for longer."""

import numpy as np

from app.stats.arrays import Array
from app.stats.auto.blend import TINY, Blend
from app.stats.auto.courses import Trend
from app.stats.auto.hypotheses import Hypotheses
from app.stats.data.effects import EffectSeries
from app.stats.inference.forecast import Forecast

FUTURES, CUT_OFFS = 6, 5


def widths_by_run(forecast: Forecast, observed: int, level: float, seed: int) -> Array:
    """After T_E, T_E + 1, … T periods."""
    widths = (forecast.periods.upper - forecast.periods.lower)[observed - 1 :]
    # A forecast k periods ahead should be as sure then as it is now, and an observed period too.
    by_distance: Array = widths[::-1]
    if (blend := forecast.blend) is None or not np.isfinite(widths).all():
        return by_distance
    now, once_observed = widths[-1], widths[0] * _noise_growth(blend)[-1]
    # The curves also learn the effect's shape as periods come in. What the surrogates add is kept in proportion.
    learning = _expected_widths(blend, level, seed)
    learning *= np.geomspace(now / learning[0], 1, len(learning) + 1)[:-1]
    mixed = learning * (1 - blend.law_weight) + by_distance[:-1] * blend.law_weight
    between = np.minimum.accumulate(mixed[1:].clip(max=now))
    return np.asarray(np.r_[now, between, once_observed])


def _noise_growth(blend: Blend) -> Array:
    """Of an effect's standard error after T_E: as for counts, with the root of the control's mean."""
    observed, coupling = len(blend.series.effects), blend.control.on_odds or blend.control.proportional
    factor = coupling.factor if coupling else np.ones(len(blend.control.mean))
    return np.asarray(np.sqrt(factor[observed:] / factor[observed - 1]))


def _expected_widths(blend: Blend, level: float, seed: int) -> Array:
    """After T_E, T_E + 1, … T − 1 periods: the mean, over futures that we now expect, of the curves' interval."""
    series, control, rng = blend.series, blend.trend.control, np.random.default_rng(seed)
    observed, horizon = len(series.effects), len(control.mean)
    known, std = series.known, series.std_error + TINY * series.scale
    correlation = (series.covariance / np.outer(std, std))[np.ix_(known, known)]
    shared = float(np.clip((correlation.sum() - known.sum()) / max(known.sum() * (known.sum() - 1), 1), 0, 0.99))
    std = np.r_[std, std[known][-1] * _noise_growth(blend)]
    noise = np.outer(std, std) * (shared + (1 - shared) * np.eye(horizon))

    mean, covariance = blend.trend.moments()
    # The noise that the observed periods showed goes on, as far as periods share it.
    lasting = shared * np.nanmean((series.effects - mean[:observed]) / std[:observed]) * std[observed:]
    unknown = covariance[observed:, observed:] + np.diag((1 - shared) * std[observed:] ** 2)
    steps = rng.multivariate_normal(0 * lasting, unknown / series.scale**2, FUTURES // 2, "ignore", method="eigh")
    futures = mean[observed:] + lasting + series.scale * np.r_[steps, -steps]

    def width(cut: int, future: Array) -> float:
        longer = EffectSeries(
            np.r_[series.effects, future][:cut], noise[:cut, :cut], control.mean[:cut], noise[:cut, :cut] / 2
        )
        lower, upper = Hypotheses.of(Trend.given(longer, control).courses, longer).final.interval(level)
        return float((upper - lower)[0])

    cuts = np.unique(np.geomspace(observed, horizon - 1, CUT_OFFS).round().astype(int))
    found = [np.mean([width(cut, future) for future in futures[: 1 if cut == observed else None]]) for cut in cuts]
    return np.asarray(np.interp(np.arange(observed, horizon), cuts, found))
