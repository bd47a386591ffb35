"""The outcome is the share of units that are active × use per active unit × worth per use, and their log lifts add up.

Each is simpler than their sum, and most are less noisy. The first two are forecast together, from three causes:

- Units leave for good at another rate. That moves the active share alone, and adds up period by period.
- Their response takes one of the shapes. If it is in how often they come, it moves both, in known proportions: a unit
  that would have been idle now shows up. Or it moves use alone, or whole periods of activity alone.
- Each use is worth more or less, at once and for good.

Every later driver takes a shape of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy.special import expit, xlogy

from app.stats.arrays import Array, divide
from app.stats.data.paths import Resampled
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Draws, DriverDraws, Hypotheses, own_curves, total_log_weight
from app.stats.forecaster.control import proportional
from app.stats.forecaster.gaussian import NormalPrior, NormalPriors
from app.stats.forecaster.log_lifts import LogLiftForecast, LogLifts
from app.stats.forecaster.observations import Chain, Observations
from app.stats.forecaster.odds import log_odds, traits_in
from app.stats.forecaster.shapes import judged_by_size, lift_priors, weekday_priors


@dataclass(frozen=True, kw_only=True)
class Drivers(Hypotheses):
    forecasts: list[LogLiftForecast]
    control_mean: Array

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        log_lifts = sum(each.draw(len(chosen), rng).sum(axis=2) for each in self.forecasts)
        return Draws.of_pairs(*self.control_mean * np.expm1(log_lifts))


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterator[Drivers]:
    chain = observations.units.chain if observations.units else None
    if not chain or observations.event or not observations.control.keeps_sign:
        return
    values, deviations = _log_lifts(chain)
    if np.isfinite(values).all(axis=0).sum() < 2:
        return

    def series(rows: slice) -> LogLifts:
        replicates = deviations[:, rows].reshape(len(deviations), -1)
        # A covariance that is estimated from few replicates has too large an inverse, by about this.
        inflation = len(replicates) / (len(replicates) - min(replicates.shape[1], c.MOST_ROWS) - 2)
        return LogLifts(values[rows], inflation * np.cov(replicates.T), observations.horizon)

    together = 2 if chain.idle_chance is not None and len(values) > 1 else 1
    # Visits that are counted apart from their worth move in simpler ways than an outcome that mixes the two.
    group = "visits" if len(values) > together else "activity" if together == 2 else "share"
    forecasts = [_activity(group, series(slice(together)), chain, observations)]
    forecasts += [
        series(slice(row, row + 1)).by_shapes("worth", observations.week) for row in range(together, len(values))
    ]
    # A learnt prior knows the company, and the drivers know the experiment, so then they have an equal say.
    share = 1 / 2 if observations.prior else float(expit(log_odds({f"share of {group}": 1})))
    yield Drivers(
        names=np.array(["drivers"]),
        log_weights=np.array([total_log_weight(own_curves(rivals)) + np.log(share)]),
        takes_over=share,
        coupling=proportional,
        drivers=partial(_described, chain, values, deviations.std(axis=0, ddof=1), forecasts)
        if len(values) > 1
        else None,
        forecasts=forecasts,
        control_mean=observations.control.level,
    )


def _log_lifts(chain: Chain) -> tuple[Array, Array]:
    """By driver and period, and their replicates' deviations. A mean that may be zero has no logarithm."""

    def of_metric(paths: Resampled) -> Array:
        means = np.array([paths.whole.control, paths.whole.treated])
        control, treated = divide(np.array([paths.deviations.control, paths.deviations.treated]), means[:, None])
        clear = (means > 0).all(axis=0) & (np.maximum(control.std(axis=0), treated.std(axis=0)) < 1 / c.CLEAR_OF_ZERO)
        return np.where(clear, np.vstack([np.log(np.abs(divide(means[1], means[0]))), treated - control]), np.nan)

    by_driver = np.diff(np.stack([of_metric(each) for each in chain.means], axis=1), axis=1, prepend=0)
    return by_driver[0], by_driver[1:]


def _activity(group: str, seen: LogLifts, chain: Chain, observations: Observations) -> LogLiftForecast:
    horizon, ones = observations.horizon, np.ones(observations.horizon)
    if len(seen.values) == 1:
        return seen.by_shapes(group, observations.week, _leaving(group, observations, seen.scales[0]))
    assert chain.idle_chance is not None
    # For counts, this is the share of a lift in their rate that shows as more active units.
    idle = chain.idle_chance.clip(0, 1 - c.ROUNDING)
    on_active = -xlogy(idle, idle) / (1 - idle)
    on_active = np.r_[on_active, np.full(horizon - seen.observed, np.median(on_active[-3:]))]
    of_active, of_use = seen.scales
    frequency = np.hypot(of_active, of_use)
    responses = {
        "how often": (frequency, np.array([on_active, 1 - on_active])),
        "use alone": (of_use, np.array([0 * ones, ones])),
        "whole periods": (of_active, np.array([ones, 0 * ones])),
    }
    shapes = NormalPriors.either(
        {
            f"{group}: response in {name}": judged_by_size(
                lift_priors(group, seen.observed, horizon), group, scale
            ).times(scale * shares)
            for name, (scale, shares) in responses.items()
        }
    )
    steady = [
        NormalPrior("", 1, [size * np.r_[0 * ones, ones]], (), {f"{group}: steady worth": size > 0})
        for size in (0, of_use)
    ]
    weekly = weekday_priors(observations.week, frequency * responses["how often"][1])
    return seen.given(
        group,
        shapes,
        _leaving(group, observations, of_active, with_use=True),
        NormalPriors.of(steady),
        *weekly,
    )


def _leaving(group: str, observations: Observations, scale: float, with_use: bool = False) -> NormalPriors:
    """The lift in survival under a changed hazard. Who leaves may also move the use of those who stay."""
    t = np.arange(1, observations.horizon + 1) / observations.observed
    clocks = {"steadily": t, "ever more slowly": np.log1p(t / c.FRAILTY_TIME)}
    decline = np.maximum.accumulate(np.log(observations.control.level[0] / observations.control.level)) + c.WOBBLE * t
    if observations.control.history_weight > 1 / 2:  # The control's own decline then shows the hazard's course.
        clocks["ever more slowly"] = decline
    priors = [NormalPrior("", 1, (), (), {"log size": 0})]
    # Where the busiest leave first, use falls too, by about a third as much.
    ways = [("steadily", 0), ("ever more slowly", 0), *[("steadily", 2 * c.SLACK)] * with_use]
    for (name, on_use), size in product(ways, c.SIZES[1:]):
        clock = size * scale * clocks[name] / np.sqrt((clocks[name][: observations.observed] ** 2).mean())
        # Period 1 may be too early to have left.
        curves = [clock, np.full(len(t), clock[0])]
        if with_use:
            curves = [np.r_[each, on_use * each] for each in curves] + [np.r_[0 * t, c.SLACK * clock]]
        traits = traits_in(group, f"leaving {name}{', the busiest first' * bool(on_use)}", f"leaving at size {size}")
        priors.append(NormalPrior("", 1, curves, (), traits | {"log size": np.log(size)}))
    return judged_by_size(NormalPriors.of(priors), "leaving", scale)


def _described(
    chain: Chain, values: Array, stds: Array, forecasts: list[LogLiftForecast], rng: np.random.Generator
) -> list[DriverDraws]:
    lifts = np.expm1(np.concatenate([np.concatenate(each.draw(c.PILOT_PAIRS, rng)) for each in forecasts], axis=1))
    described = []
    for row, (per, metric) in enumerate(pairwise([None, *chain.metrics])):
        name = "active" if metric is None else f"{metric} per {per or 'active'}" if row else metric
        seen = np.array([np.expm1(values[row]), np.exp(values[row]) * stds[row]])
        described.append(DriverDraws(name, metric, per, seen, lifts[:, row]))
    return described
