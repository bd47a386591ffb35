"""Simulated users who visit, spend and leave. The true effect follows from what a treatment does to them.

A user has a rate of sessions, a worth per session and a weekly chance to leave for good. No curve is drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from app.simulate.experiment import Experiment
from app.stats.arrays import Array

WEEKS, PRE_WEEKS = 26, 4
TRUTH_USERS = 20_000  # Both arms' expectations are taken on these same users, so their noise cancels.
WEEK = np.arange(1, WEEKS + 1)
METRICS = (("revenue", "sessions"), ("revenue", "sessions", "orders"), ("revenue",), ("sessions",))


@dataclass(frozen=True)
class Response:
    """The factors by which a treatment multiplies each user's behaviour. Each broadcasts to (users, weeks)."""

    visits: Array | float = 1
    conversion: Array | float = 1
    price: Array | float = 1
    hazard: Array | float = 1


# A treatment gives the response of some users, from how busy each is beside the average: (users, 1).
Treatment = Callable[[Generator, Array], Response]


def nothing(rng: Generator) -> Treatment:
    """Users behave as before."""
    return lambda *_: Response()


def improvement(rng: Generator) -> Treatment:
    """Users visit or buy a little more, or less, at once and for good."""
    field, factor = rng.choice(["visits", "conversion", "price"]), 1 + _size(rng) * rng.choice([-1, 1])
    return lambda *_: Response(**{field: factor})


def ads(rng: Generator) -> Treatment:
    """Each session earns more. Users leave faster, and may learn to come less often."""
    gain, churn, fatigue = _size(rng), rng.uniform(0.05, 0.5), rng.uniform(0, 0.6) * (rng.random() < 0.5)
    visits = 1 - fatigue * gain * -np.expm1(-WEEK / rng.uniform(4, 16))
    return lambda *_: Response(visits=visits, price=1 + gain, hazard=1 + churn)


def retention(rng: Generator) -> Treatment:
    """Users leave more slowly. That may hold only while they are new to the change."""
    relief = rng.uniform(0.05, 0.35) * np.exp(-WEEK / rng.choice([np.inf, np.inf, 15]))
    return lambda *_: Response(hazard=1 - relief)


def wear_out(rng: Generator) -> Treatment:
    """A novelty brings users back, until each has seen enough of it."""
    gain, lasting, weeks = _size(rng), rng.uniform(0, 0.5) * (rng.random() < 0.5), rng.uniform(1.5, 8)
    return lambda _, busy: Response(
        visits=1 + gain * (lasting + (1 - lasting) * np.exp((1 - WEEK) * busy**0.5 / weeks))
    )


def adoption(rng: Generator) -> Treatment:
    """Users find a feature one by one, the busy ones first, and then gain from it."""
    field, gain, pace = rng.choice(["visits", "conversion"]), 1.3 * _size(rng), 0.04 * 8 ** rng.random()
    return lambda rng, busy: Response(**{field: 1 + gain * _has_happened(rng, pace * busy**0.5)})


def nagging(rng: Generator) -> Treatment:
    """Notifications bring users back and drive some away, until each mutes them."""
    gain, muting, churn = _size(rng), rng.uniform(0.02, 0.15), rng.uniform(0, 0.4)

    def respond(rng: Generator, busy: Array) -> Response:
        listening = ~_has_happened(rng, np.full(busy.shape, muting))
        return Response(visits=1 + gain * listening, hazard=1 + churn * listening)

    return respond


def prices(rng: Generator) -> Treatment:
    """Prices rise. Users notice one by one, and then buy less and leave sooner."""
    rise, elasticity, pace, churn = 1.3 * _size(rng), rng.uniform(0.3, 1.3), rng.uniform(0.15, 0.6), rng.uniform(0, 0.3)

    def respond(rng: Generator, busy: Array) -> Response:
        noticed = _has_happened(rng, pace * busy**0.5)
        return Response(conversion=(1 + rise * noticed) ** -elasticity, price=1 + rise, hazard=1 + churn * noticed)

    return respond


def habit(rng: Generator) -> Treatment:
    """A small push to visit feeds on itself, and users who visit more stay longer."""
    visits = 1 + 0.5 * _size(rng) * (1 + rng.uniform(0.5, 2) * (1 - rng.uniform(0.6, 0.9) ** (WEEK - 1)))
    hazard = visits ** -rng.uniform(0, 1.5)
    return lambda *_: Response(visits=visits, hazard=hazard)


TUNING_MECHANISMS = {each.__name__: each for each in (nothing, improvement, ads, retention, wear_out, adoption)}
# No choice in `auto` was made with these in the run.
KEPT_OUT_MECHANISMS = {each.__name__: each for each in (nagging, prices, habit)}
MECHANISMS = TUNING_MECHANISMS | KEPT_OUT_MECHANISMS


@dataclass(frozen=True)
class Product:
    """How the users of one product behave when left alone."""

    sessions: float  # A week, on average.
    spread: float  # Of the logarithm of a user's rate.
    hazard: float
    loyalty: float  # The shape of the hazards' gamma distribution. Small is very unequal.
    conversion: float
    pre_weeks: int
    shocks: Array  # By week, shared by the arms.

    @classmethod
    def random(cls, rng: Generator) -> "Product":
        pre_weeks = PRE_WEEKS * int(rng.random() < 0.5)
        return cls(
            sessions=0.7 * 9 ** rng.random(),
            spread=rng.uniform(0.4, 1.1),
            hazard=0.008 * 7 ** rng.random(),
            loyalty=0.7 * 12 ** rng.random(),
            conversion=rng.uniform(0.1, 0.5),
            pre_weeks=pre_weeks,
            shocks=rng.lognormal(0, rng.choice([0, 0.03, 0.08]), pre_weeks + WEEKS),
        )

    def expectations(self, rng: Generator, users: int, treatment: Treatment) -> tuple[Array, Array, Array, Array]:
        """By user and week: the chance to be there still, the rate of sessions, the conversion and the price."""
        busy = rng.lognormal(-(self.spread**2) / 2, self.spread, (users, 1))
        hazard = self.hazard * rng.gamma(self.loyalty, 1 / self.loyalty, (users, 1)) * busy**-0.3
        taste = rng.gamma(6, 1 / 6, (users, 1))
        visits, conversion, price, churn = (
            np.pad(np.broadcast_to(factor, (users, WEEKS)), ((0, 0), (self.pre_weeks, 0)), constant_values=1)
            for factor in vars(treatment(rng, busy)).values()
        )
        rates = self.sessions * busy * visits * self.shocks
        return (
            np.exp(-(hazard * churn).cumsum(axis=1)),
            rates,
            (self.conversion * taste * conversion).clip(max=1),
            price,
        )

    def means(self, treatment: Treatment) -> dict[str, Array]:
        staying, rates, conversion, price = self.expectations(np.random.default_rng(0), TRUTH_USERS, treatment)
        sessions = (staying * rates)[:, self.pre_weeks :]
        orders = sessions * conversion[:, self.pre_weeks :]
        by_user = {"sessions": sessions, "orders": orders, "revenue": 10 * orders * price[:, self.pre_weeks :]}
        return {name: values.mean(axis=0) for name, values in by_user.items()}

    def arm(self, rng: Generator, users: int, treatment: Treatment, weeks: int, metrics: tuple[str, ...]) -> Array:
        """(users, weeks, metrics). Where orders are not logged, every session earns a little, as from ads."""
        kept = self.pre_weeks + weeks
        staying, rates, conversion, price = (each[:, :kept] for each in self.expectations(rng, users, treatment))
        sessions = rng.poisson(rates * rng.gamma(8, 1 / 8, rates.shape)) * (rng.random((users, 1)) < staying)
        orders = rng.binomial(sessions, conversion) if "orders" in metrics else sessions * conversion
        revenue = 5 * price * rng.gamma(2.0 * orders)
        columns = {"sessions": sessions, "orders": orders, "revenue": revenue}
        return np.dstack([columns[name] for name in metrics]).astype(np.float32)


def run(
    product: Product, treatment: Treatment, units: int, rng: Generator, weeks: int, metrics: tuple[str, ...]
) -> Experiment:
    """The data end after `weeks`, and the truth runs to week 26."""
    arms = nothing(rng), treatment
    control, treated = (product.arm(rng, units, each, weeks, metrics) for each in arms)
    usual, changed = map(product.means, arms)
    means = {name: np.array([usual[name], changed[name]]) for name in metrics}
    effects = changed[metrics[0]] - usual[metrics[0]]
    return Experiment(metrics, control, treated, effects, 1 - product.pre_weeks, true_means=means)


def random_experiment(mechanism: str, seed: int, weeks: int = 8, **fixed: Any) -> Experiment:
    """Of a random product, with 5,000 to 50,000 users an arm. `fixed` may hold the `units` or the `metrics`."""
    rng = np.random.default_rng(seed)
    product, treatment = Product.random(rng), MECHANISMS[mechanism](rng)
    units, metrics = int(5000 * 10 ** rng.random()), METRICS[rng.choice(len(METRICS), p=[0.4, 0.3, 0.15, 0.15])]
    return run(product, treatment, fixed.get("units", units), rng, weeks, fixed.get("metrics", metrics))


def scenario(mechanism: str) -> Callable[..., Experiment]:
    def generate(units: int, rng: Generator) -> Experiment:
        return run(Product.random(rng), MECHANISMS[mechanism](rng), units, rng, WEEKS, METRICS[0])

    generate.__doc__ = MECHANISMS[mechanism].__doc__
    return generate


def more_ads(units: int, rng: Generator, weeks: int = WEEKS) -> Experiment:
    """The demo: each session earns 12% more, and users leave half as fast again."""
    product = Product(
        sessions=4, spread=0.6, hazard=0.025, loyalty=8, conversion=0.1, pre_weeks=2, shocks=np.ones(2 + WEEKS)
    )
    return run(product, lambda *_: Response(price=1.12, hazard=1.5), units, rng, weeks, METRICS[0])


def _size(rng: Generator) -> float:
    """A lift between 3% and 18%."""
    return float(0.03 * 6 ** rng.random())


def _has_happened(rng: Generator, weekly_rates: Array) -> Array:
    return np.asarray(rng.exponential(1 / weekly_rates) < WEEK - 0.5)
