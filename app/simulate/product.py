"""Product experiments: heavy-tailed users, a funnel of counts, weekly shocks that both arms share."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

PERIODS, PRE_PERIODS = 16, 4
SESSIONS, CLICKS_PER_SESSION, ORDERS_PER_CLICK = 3.0, 0.8, 0.1
USER_SPREAD, MOOD_SPREAD, MOOD_MEMORY, SHOCK_SPREAD = 1.0, 0.4, 0.7, 0.06

# The lift by period, as a share of its size, given a number in [0, 1) that varies it from run to run.
Shape = Callable[[Array, float], Array]
SHAPES: dict[str, tuple[str, Shape]] = {
    "null": ("is zero", lambda t, u: 0 * t),
    "constant": ("stays as it begins", lambda t, u: 1 + 0 * t),
    "building": ("builds as users learn", lambda t, u: 1 - np.exp(-t / (2 + 4 * u))),
    "fading_fast": ("wears off in weeks", lambda t, u: 0.3 * u + (1 - 0.3 * u) * np.exp((1 - t) / (1 + u))),
    "fading_slow": ("wears off in months", lambda t, u: np.exp((1 - t) / (5 + 5 * u))),
    "sign_change": ("turns into its opposite", lambda t, u: 1.6 * np.exp((1 - t) / (2 + 3 * u)) - 0.6),
    # The curves of `auto` contain none of these.
    "s_curve": ("starts late, then saturates", lambda t, u: 1 / (1 + np.exp((3 + 2 * u - t) / 1.5))),
    "hump": ("rises, then falls", lambda t, u: t / (2 + 2 * u) * np.exp(1 - t / (2 + 2 * u))),
    "power_law": ("fades ever more slowly", lambda t, u: t ** -(0.3 + 0.5 * u)),
}


def product(shape: str) -> Callable[..., Experiment]:
    def generate(units: int, rng: Generator, strength: float = 1) -> Experiment:
        size = strength * rng.uniform(0.03, 0.1) * rng.choice([-1, 1])
        lift = size * SHAPES[shape][1](np.arange(1.0, PERIODS + 1), rng.random())
        factor = np.r_[np.ones(PRE_PERIODS), 1 + lift].clip(0)
        through_sessions = rng.random()  # the rest of the lift acts on clicks directly
        shocks = rng.lognormal(0, SHOCK_SPREAD, (2, len(factor)))
        control = _arm(units, rng, *shocks)
        treated = _arm(units, rng, shocks[0] * factor**through_sessions, shocks[1] * factor ** (1 - through_sessions))
        sessions = SESSIONS * shocks[0] * np.array([1 + 0 * factor, factor**through_sessions])
        clicks = SESSIONS * CLICKS_PER_SESSION * shocks.prod(axis=0) * np.array([1 + 0 * factor, factor])
        means = {"clicks": clicks[:, PRE_PERIODS:], "sessions": sessions[:, PRE_PERIODS:]}
        effects = (clicks[1] - clicks[0])[PRE_PERIODS:]
        return Experiment(
            ("clicks", "sessions", "orders"), control, treated, effects, 1 - PRE_PERIODS, true_means=means
        )

    generate.__doc__ = f"A product funnel whose lift of 3% to 10% {SHAPES[shape][0]}."
    return generate


def _arm(units: int, rng: Generator, visiting: Array, clicking: Array) -> Array:
    activity = rng.lognormal(-(USER_SPREAD**2) / 2, USER_SPREAD, units)
    interest, mood = rng.gamma(4, 1 / 4, units), rng.normal(size=units)
    values = np.empty((units, len(visiting), 3), np.int32)
    for period, (visit, click) in enumerate(zip(visiting, clicking, strict=True)):
        mood = MOOD_MEMORY * mood + np.sqrt(1 - MOOD_MEMORY**2) * rng.normal(size=units)
        sessions = rng.poisson(SESSIONS * visit * activity * np.exp(MOOD_SPREAD * mood - MOOD_SPREAD**2 / 2))
        clicks = rng.poisson(CLICKS_PER_SESSION * click * interest * sessions)
        values[:, period] = np.column_stack([clicks, sessions, rng.binomial(clicks, ORDERS_PER_CLICK)])
    return values
