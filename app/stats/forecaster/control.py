"""Forecasts the control's mean: a level + a trend + a weekly rhythm + a walk + each period's own shock.

A period or two may be odd, and then do not bend the rest. The path of earlier, untreated units may be added too.

That holds on the scale of its logarithm, or of its log odds for a share, or as it is if it changes sign.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit, logit

from app.stats.arrays import Array
from app.stats.forecaster import constants as c
from app.stats.forecaster.gaussian import (
    Measurements,
    NormalPrior,
    NormalPriors,
    PathPosteriors,
    random_walk,
    stratified_choice,
)

# effect = coupling(the control's level) × lift
Coupling = Callable[[Array], Array]
proportional: Coupling = np.abs
additive: Coupling = np.ones_like


def on_odds(share: Array) -> Array:
    return np.asarray(share * (1 - share))


@dataclass(frozen=True)
class ControlForecast:
    """Each array runs over periods 1 to T. A period that was seen is as it was seen."""

    mean: Array
    level: Array  # The mean's size. If `keeps_sign`, it is kept clear of 0, and of 1 for a share.
    keeps_sign: bool
    is_share: bool
    resolution: float  # A smaller level cannot be told from zero.
    known: Array
    posteriors: PathPosteriors
    odd_periods: list[int]
    history_weight: float  # How much of the forecast follows the earlier units.

    @property
    def sign(self) -> float:
        return float(np.sign(self.mean.sum()))

    @property
    def couplings(self) -> dict[str, Coupling]:
        """The ways in which an effect may follow from a lift."""
        of_shares = {"on the odds": on_odds} if self.is_share else {}
        return (of_shares | {"proportional": proportional} if self.keeps_sign else {}) | {"additive": additive}

    def draw_levels(self, count: int, rng: np.random.Generator) -> Array:
        """(draws, periods). Of a control that changes sign, a draw can be under zero."""
        chosen = rng.permutation(stratified_choice(self.posteriors.weights, count))
        paths = np.add(*self.posteriors.draw(chosen, rng))
        strays = ~self.known * (paths - paths.mean(axis=0))
        if not self.keeps_sign:
            return np.asarray(self.level + strays * self.level[self.known].max())
        strays = strays.clip(-c.FAR, c.FAR)
        if self.is_share:
            return np.asarray(expit(logit(self.level) + strays))
        return np.asarray(self.level * np.exp(strays) / np.exp(strays).mean(axis=0))


def periods_in_a_week(period_days: float | None) -> int | None:
    """None if no weekly rhythm can show. Periods of unknown length may be days."""
    count = 7 / (period_days or 1)
    return round(count) if count > 1 and abs(count - round(count)) < c.ROUNDING else None


def weekdays(week: int, horizon: int) -> Array:
    """The process of a weekly rhythm."""
    return np.asarray(1.0 * (np.arange(week)[:, None] == np.arange(horizon) % week))


def forecast_control(
    seen: Array,
    noise: Array,
    horizon: int,
    is_share: bool,
    week: int | None,
    history: Array | None = None,
    group: str = "control",
) -> ControlForecast:
    """`seen` are its observed means, NaN where there is none. `history` has the means of earlier units.

    `group` says whose fitted odds apply.
    """
    known = np.pad(np.isfinite(seen), (0, horizon - len(seen)))
    size, sign = float(np.nanmax(np.abs(seen))), np.sign(np.nanmean(seen))
    std_errors = np.nan_to_num(np.sqrt(np.diag(noise)))

    def with_seen(values: Array, path: Array) -> Array:
        return np.where(known, np.pad(values, (0, horizon - len(seen))), path)

    if not (np.nanmin(seen * sign) >= 0 and size > c.CLEAR_OF_ZERO * std_errors[np.nanargmax(np.abs(seen))]):
        scale = size or 1.0
        path, fit = _extrapolate(
            seen / scale, noise / scale**2, horizon, week, None if history is None else history / scale, group
        )
        mean = with_seen(seen, path * scale)
        return ControlForecast(mean, np.abs(mean), False, is_share, 2 * std_errors.max(), known, *fit)

    # A mean of exactly 0 or 1 says only that it is near there.
    margin = min(max(std_errors.max() / 2, c.ROUNDING * size), size / c.CLEAR_OF_ZERO)
    bounds, (link, inverse) = (
        (margin, 1 - margin if is_share else None),
        (logit, expit) if is_share else (np.log, np.exp),
    )
    level = np.clip(seen * sign, *bounds)
    slope, past = (
        on_odds(level) if is_share else level,
        None if history is None else link(np.clip(history * sign, *bounds)),
    )
    path, fit = _extrapolate(link(level), noise / np.outer(slope, slope), horizon, week, past, group)
    path = path.clip(np.nanmin(link(level)) - c.FAR**2, np.nanmax(link(level)) + c.FAR)
    # As for counts, the standard error shrinks with the root of the level. Here it would be half of it.
    resolution = float(4 * np.nanmax(std_errors**2 / level))
    if (seen * sign < margin).any():
        resolution = max(resolution, 4 * margin)
    level = with_seen(level, inverse(path))
    return ControlForecast(with_seen(seen, level * sign), level, True, is_share, resolution, known, *fit)


def _extrapolate(
    values: Array, noise: Array, horizon: int, week: int | None, history: Array | None, group: str
) -> tuple[Array, tuple[PathPosteriors, list[int], float]]:
    observed, t = len(values), np.arange(1.0, horizon + 1)
    latest = np.where(np.isfinite(values)[::-1].cumsum()[::-1] <= c.MOST_ROWS, values, np.nan)
    centre = np.nanmean(latest)
    seen = Measurements.of_periods(latest - centre, noise, horizon)
    level, trends = np.full(horizon, c.FAR), {"straight": straight(t / observed - 1), "slowing": np.log(t / observed)}
    courses = [NormalPrior("", 1, [level], traits={f"{group}: flat": 1})]
    for (form, trend), size in product(trends.items(), c.CONTROL_TRENDS):
        courses.append(NormalPrior("", 1, [level, size * trend], traits={f"{group}: {form} {size}": 1}))
    parts = [
        NormalPriors.of(courses),
        NormalPriors.of(
            [NormalPrior("", 1, (), [each], {f"{group}: shock {each}": 1}) for each in c.CONTROL_SHOCKS],
            [np.eye(horizon)],
        ),
        NormalPriors.of(
            [NormalPrior("", 1, (), [each], {f"{group}: walk {each}": 1}) for each in c.CONTROL_WALKS],
            [random_walk(t / observed)],
        ),
    ]
    if week and observed > week:
        rhythms = [NormalPrior("", 1, (), [0]), NormalPrior("", 1, (), [c.CONTROL_RHYTHM], {f"{group}: weekly": 1})]
        parts.append(NormalPriors.of(rhythms, [weekdays(week, horizon)]))
    if history is not None:
        parts.append(_like_history(history, latest, horizon))

    suspects = _least_expected(parts[0].given(seen, *parts[1:]))
    if week and week < observed < 2 * week:  # Two odd periods are then more likely the only weekend so far.
        suspects = suspects[:1]
    odd = [
        NormalPrior(
            "",
            (c.ODD_PERIOD_ODDS / len(seen.values) * 2) ** count,
            [c.FAR / 2 * (t == each) for each in suspects[:count]] or [0 * t],
        )
        for count in range(len(suspects) + 1)
    ]
    found = NormalPriors.of(odd).given(seen, *parts)
    weights = found.weights.reshape(len(odd), -1, len(parts[-1].names))
    likely = np.flatnonzero(found.weights > c.ROUNDING)
    path = centre + found.weights[likely] @ found.draw(likely, np.random.default_rng(0))[0]
    history_weight = 0 if history is None else float(weights[..., 1:].sum())
    return path, (found, sorted(suspects[: weights.sum(axis=(1, 2)).argmax()]), history_weight)


def straight(time: Array) -> Array:
    """A line that levels off in the end."""
    return np.asarray(c.DAMPING * np.tanh(time / c.DAMPING))


def _least_expected(found: PathPosteriors) -> list[int]:
    """The two periods that the others predict worst, under the likeliest hypothesis. Few periods cannot tell."""
    best = found.weights.argmax()
    whitening = np.linalg.inv(found.root[best])
    surprises = np.abs(found.standardised_innovations[best] @ whitening) / np.sqrt((whitening**2).sum(axis=0))
    rows = np.argsort(-surprises)[: min(2, (len(surprises) - 1) // 3)]
    return [int(row) + 1 for row in found.seen.view[rows].argmax(axis=1)]


def _like_history(history: Array, seen: Array, horizon: int) -> NormalPriors:
    """The control ignores the history, or follows it in every period, or only in its smooth course."""
    periods = np.flatnonzero(np.isfinite(history))
    path = np.interp(np.arange(horizon), periods, history[periods])
    gap = np.nanmean(seen - path[: len(seen)])
    odds = c.HISTORY_ODDS / 2 / (1 + (gap / c.HISTORY_TOLERANCE) ** 4)
    path = path + gap - np.nanmean(seen)
    # The history has noise and shocks of its own, which the control need not repeat.
    smooth, t = median_filter(path, 5, mode="nearest"), np.arange(len(seen))
    smooth[t] = np.polyval(np.polyfit(t, path[t], min(2, len(t) - 1)), t)
    return NormalPriors.of(
        [NormalPrior("", weight, [0 * path], mean=mean) for weight, mean in ((1, 0), (odds, path), (odds, smooth))]
    )
