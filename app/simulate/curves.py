"""Simulated experiments in which everything is drawn at random, with their true effects.

The metric, the control's course, the size, the lift's shape and pace, and what the surrogates know all vary.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

# The lift as a share of its size, by time as a share of the horizon, given two numbers in [0, 1) that vary it.
Shapes = dict[str, Callable[[Array, float, float], Array]]
TUNING_SHAPES: Shapes = {
    "null": lambda t, u, v: 0 * t,
    "steady": lambda t, u, v: 1 + 0 * t,
    "building": lambda t, u, v: 1 - (1 - 0.5 * v * (v > 0.5)) * np.exp(-t / _pace(u)),
    "fading": lambda t, u, v: (end := 0.7 * v * (v > 0.3)) + (1 - end) * np.exp(-(t - t[0]) / _pace(u)),
    "reversing": lambda t, u, v: (1.2 + 0.6 * v) * np.exp(-(t - t[0]) / _pace(u)) - 0.2 - 0.6 * v,
    "drifting": lambda t, u, v: 1 + np.where(v < 0.5, -1, 1) * (0.3 + 0.7 * u) * t,
    "hump": lambda t, u, v: (x := t / (0.1 + 0.25 * u)) * np.exp(1 - x) + 0.3 * v * (1 - np.exp(-x)),
    "s_curve": lambda t, u, v: 1 / (1 + np.exp((0.12 + 0.25 * u - t) / (0.04 + 0.06 * v))),
}
# No choice in `auto` was made with these in the run.
KEPT_OUT_SHAPES: Shapes = {
    "power_law": lambda t, u, v: (t / t[0]) ** -(0.2 + 0.7 * u),
    "logarithmic": lambda t, u, v: np.log1p(t * (3 + 20 * u)) / np.log1p(3 + 20 * u),
    "ramp_then_flat": lambda t, u, v: np.minimum(t / (0.15 + 0.45 * u), 1),
    "spike_then_growth": lambda t, u, v: np.exp(-(t - t[0]) / (0.03 + 0.05 * v)) + (0.3 + 0.6 * u) * np.sqrt(t),
    "bell_fade": lambda t, u, v: 0.4 * v + (1 - 0.4 * v) * np.exp(-((t / (0.25 + 0.5 * u)) ** 2)),
}
SHAPES = TUNING_SHAPES | KEPT_OUT_SHAPES
METRICS = ("conversion", "count", "revenue", "ratio", "retention")
# A surrogate that leads does so through each unit's own past ("drives", "stocks"), or only in the arms' means.
LEADING = ("drives", "stocks", "leads")
SURROGATES = ("none", "noise", "same", "lags", *LEADING)
HISTORY = 4
Drawn = tuple[list[Array], Array]  # The outcome's columns, and its true means.


def _pace(u: float) -> float:
    return float(0.05 * 12**u)


@dataclass(frozen=True)
class World:
    shape: str
    metric: str
    trend: str
    surrogate: str
    units: int  # in both arms
    observed: int
    experiment: Experiment  # its data end at `observed`; its truth runs to the horizon

    @property
    def outcome(self) -> str | dict[str, str]:
        return {"numerator": "y", "denominator": "views"} if self.metric == "ratio" else "y"

    @property
    def truth(self) -> Array:
        return self.experiment.true_effects


def draw_world(seed: int, shapes: Shapes = TUNING_SHAPES, most_units: int = 500_000, **fixed: Any) -> World:
    """`fixed` may hold the `shape`, `metric`, `trend`, `surrogate`, `units` or `size` of the lift."""
    rng = np.random.default_rng(seed)

    def choose(name: str, options: Sequence[str]) -> str:
        return str(fixed.get(name, options[int(rng.integers(len(options)))]))

    surrogate = choose("surrogate", SURROGATES)
    shape = choose("shape", list(shapes) + ["steady"] * 4 * (surrogate in LEADING and "steady" in shapes))
    metric = choose("metric", ("count", "revenue") if surrogate in ("drives", "stocks") else METRICS)
    trend = choose("trend", ("flat", "flat", "growing", "churning", "weekly"))
    observed = int(rng.choice([12, 14, 21] if trend == "weekly" else [3, 4, 5, 6, 8]))
    horizon = int(np.clip(observed * rng.uniform(2.2, 4.2), 10, None))
    units = fixed.get("units", int(500 * (most_units / 500 / (3 if trend == "weekly" else 1)) ** rng.random()))
    size = fixed.get("size", 0.02 * 20 ** rng.random() * rng.choice([-1, 1]))
    first = 1 - HISTORY * int(rng.random() < 0.5)

    time, variety = np.arange(1, horizon + 1) / horizon, rng.random(2)
    lift = np.r_[np.zeros(HISTORY), size * (SHAPES | shapes)[shape](time, *variety)]
    pace = observed * rng.uniform(0.5, 1.5)
    own_lift, their_lift = _lifts(rng, surrogate, lift, pace, observed)
    course = _course(rng, trend, horizon)
    shocks = rng.lognormal(0, rng.choice([0, 0.02, 0.05, 0.1]), (2, len(lift)))
    setting = _Setting(metric, surrogate, rng.uniform(0.3, 1.1), 0.04 * 10 ** rng.random(), np.exp(-1 / pace), shocks)
    arms = [
        setting.arm(
            rng,
            units // 2,
            HISTORY + observed,
            course,
            (1 + arm * own_lift).clip(0.1),
            (1 + arm * their_lift).clip(0.1),
        )
        for arm in (0, 1)
    ]
    (control, control_means), (treated, treated_means) = arms
    names = ("y", *["views"] * (metric == "ratio"), *["s"] * (surrogate != "none"))
    kept = slice(HISTORY + (first if metric != "retention" else 1) - 1, None)
    experiment = Experiment(
        names,
        control[:, kept],
        treated[:, kept],
        (treated_means - control_means)[HISTORY:],
        kept.start - HISTORY + 1,
        true_means={"y": np.array([control_means, treated_means])[:, HISTORY:]},
    )
    return World(shape, metric, trend, surrogate, units, observed, experiment)


def _smoothed(values: Array, memory: float) -> Array:
    """Each period moves part of the way to the last one's value."""
    result = np.full(len(values), values[0], float)
    for period in range(1, len(values)):
        result[period] = memory * result[period - 1] + (1 - memory) * values[period - 1]
    return result


def _lifts(rng: Generator, surrogate: str, lift: Array, pace: float, observed: int) -> tuple[Array, Array]:
    """The outcome's own lift, and the surrogate's."""
    gain, delay = rng.uniform(0.5, 1.3), 1 + rng.integers(max(observed // 2, 1))
    later = _smoothed(lift, np.exp(-1 / pace)) if rng.random() < 0.5 else np.r_[np.zeros(delay), lift[:-delay]]
    unrelated = rng.normal(0, np.abs(lift).max()) * (np.arange(len(lift)) >= HISTORY) * (rng.random() < 0.3)
    return {
        "same": (lift, lift / gain),
        "lags": (lift, gain * later),
        "leads": (gain * later, lift),
        "drives": (0 * lift, lift),
        "stocks": (0 * lift, lift),
    }.get(surrogate, (lift, unrelated))


def _course(rng: Generator, trend: str, horizon: int) -> Array:
    periods = np.arange(1 - HISTORY, horizon + 1)
    change, since = rng.uniform(0.25, 1), periods.clip(1)
    if trend == "weekly":
        return np.where((periods + rng.integers(7)) % 7 < 2, rng.choice([0.35, 0.7, 1.4]), 1.0)
    if trend == "churning":
        return np.asarray(
            np.where(rng.random() < 0.5, since ** (-change / 2), np.exp(-1.2 * change * (since - 1) / horizon))
        )
    return np.asarray(np.exp(0.8 * change * periods / horizon * (trend == "growing")))


@dataclass(frozen=True)
class _Setting:
    metric: str
    surrogate: str
    unit_std: float  # of the logarithm of a unit's activity
    rate: float
    memory: float
    shocks: Array  # on the outcome and on the surrogate, shared by the arms

    def arm(
        self, rng: Generator, units: int, periods: int, course: Array, own: Array, theirs: Array
    ) -> tuple[Array, Array]:
        """The values (units, periods, metrics), and the outcome's true mean in every period up to the horizon."""
        activity = rng.lognormal(-(self.unit_std**2) / 2, self.unit_std, (units, 1))
        busy = activity * _moods(rng, units, periods)
        visits = 4 * course * self.shocks[1] * theirs
        s = rng.poisson(visits[:periods] * (activity[::-1] if self.surrogate == "noise" else busy))
        factor = course * self.shocks[0] * own
        columns, means = getattr(self, f"_{self.metric}")(rng, busy, factor, s, visits)
        return np.dstack([*columns, *[s] * (self.surrogate != "none")]).astype(np.float32), means

    def _count(self, rng: Generator, busy: Array, factor: Array, s: Array, visits: Array) -> Drawn:
        units, periods = busy.shape
        level = 10 * self.rate
        if self.surrogate not in ("drives", "stocks"):
            return [rng.poisson(level * factor[:periods] * busy)], level * factor
        taste = rng.gamma(12, 1 / 12, units)
        y, means = np.empty((units, periods)), np.empty(len(factor))
        stock, mean = level * busy[:, 0] * taste, level
        for period, shock in enumerate(self.shocks[0]):
            means[period] = shock * mean
            carried = means[period] if self.surrogate == "drives" else mean
            mean = self.memory * carried + (1 - self.memory) * level * visits[period] / 4
            if period < periods:
                y[:, period] = rng.poisson(shock * stock)
                carried = y[:, period] if self.surrogate == "drives" else stock
                stock = self.memory * carried + (1 - self.memory) * level * taste * s[:, period] / 4
        return [y], means

    def _revenue(self, rng: Generator, *arguments: Array) -> Drawn:
        [orders], means = self._count(rng, *arguments)
        return [orders * rng.lognormal(3 - 0.32, 0.8, orders.shape)], np.exp(3) * means

    def _conversion(self, rng: Generator, busy: Array, factor: Array, *_: Array) -> Drawn:
        normal, weights = np.polynomial.hermite_e.hermegauss(40)
        std = np.hypot(self.unit_std, 0.3)
        means = -np.expm1(-np.outer(self.rate * factor, np.exp(std * normal - std**2 / 2))) @ weights / weights.sum()
        return [rng.exponential(size=busy.shape) < self.rate * factor[: busy.shape[1]] * busy], means

    def _ratio(self, rng: Generator, busy: Array, factor: Array, *_: Array) -> Drawn:
        views, rates = rng.poisson(6 * busy), (self.rate * factor / 2).clip(0, 0.5)
        return [rng.binomial(views, rates[: busy.shape[1]] * 2 * rng.beta(3, 3, (len(busy), 1))), views], rates

    def _retention(self, rng: Generator, busy: Array, factor: Array, *_: Array) -> Drawn:
        """The lift lowers the hazard. Units differ in theirs, so the survivors leave ever more slowly."""
        hazard = np.r_[np.zeros(HISTORY), (self.rate + 0.1) * 8 / len(factor) / factor[HISTORY:]].cumsum()
        ends = rng.exponential(size=(len(busy), 1)) / rng.gamma(1.5, 1 / 1.5, (len(busy), 1))
        return [ends > hazard[: busy.shape[1]]], (1 + hazard / 1.5) ** -1.5


def _moods(rng: Generator, units: int, periods: int) -> Array:
    moods = rng.standard_normal((periods, units), np.float32)
    for period in range(1, periods):
        moods[period] = 0.7 * moods[period - 1] + 0.51**0.5 * moods[period]
    return np.asarray(np.exp(0.3 * moods.T - 0.045))
