"""Simulated subscribers. The true effect follows from who buys, what they pay and when each one leaves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from scipy.special import expit, logit

from app.stats.arrays import Array

WEEKS, BILLS = 52, 26
TRUTH_BUYERS = 150_000  # Both arms' means are taken on the same people, so most of their noise cancels.
BEGAN = np.datetime64("2026-01-05T00:00:00", "s")
PRE_DAYS, HISTORY_WEEKS = 35, 60
PLANS = np.array(["monthly", "annual", ""])
RENEWAL = np.arange(1, BILLS)


@dataclass(frozen=True)
class Business:
    """How people behave under one offer."""

    buyers: float  # The share who ever subscribe.
    at_once: float  # The share of those who do so on entry.
    delay: tuple[float, float]  # Of the others, in days: the mean and the shape of a Weibull distribution.
    trial_days: float
    price: float
    yearly: float  # The share of buyers who pay for a year, at ten months' price.
    hazards: Array  # Of a typical subscriber, by renewal.
    unlike: float  # The spread of subscribers' own log odds of leaving.
    calendar: bool  # Else a month is 30 days.
    retries: float
    refunds: float
    extras: float  # One-off purchases by a unit in a year.
    existing: float  # The share of buyers who subscribed in the year before entry.
    entry_days: float
    tiers: tuple[float, ...] = (1,)  # Multiples of the price.
    first_bills: tuple[float, ...] = ()  # Likewise, under an offer.
    more_buyers: float = 1  # The factor on new buyers. Those who are added or lost are the least keen.
    churn: Array | float = 0  # Added to the log odds of leaving, by renewal since entry.
    rise: float = 1  # Of the price, from entry on.

    @classmethod
    def random(cls, rng: Generator) -> "Business":
        odds = logit(0.06 * 5 ** rng.random()) + rng.uniform(0, 0.7) * (RENEWAL == 1)
        return cls(
            buyers=0.06 * 6 ** rng.random(),
            at_once=rng.choice([1, rng.uniform(0.3, 0.9), rng.uniform(0.3, 0.9)]),
            delay=(10 * 10 ** rng.random(), rng.uniform(0.6, 1.1)),
            trial_days=rng.choice([0, 0, 7, 14]),
            price=rng.choice([5, 9.99, 15]),
            yearly=rng.choice([0, 0, rng.uniform(0.1, 0.35)]),
            hazards=expit(odds),
            unlike=rng.uniform(0.2, 1.6),
            calendar=rng.random() < 0.7,
            retries=rng.uniform(0, 0.08),
            refunds=rng.uniform(0, 0.03),
            extras=rng.choice([0, 0.5]),
            existing=rng.choice([0, 0, 0, 0.4]),
            entry_days=rng.choice([0.5, 7, 21]),
            tiers=(1,) if rng.random() < 0.7 else (1, 1, 1.8),
        )

    def payments(self, rng: Generator, units: int, entered: Array) -> tuple[Array, Array, Array, Array]:
        """Each payment's unit, days since that unit's entry, amount and plan. `entered` is in days since `BEGAN`."""
        size = rng.binomial(units, pool := min(1, 1.5 * self.buyers))
        unit, keenness = rng.choice(units, size, replace=False), rng.random(size) * pool / self.buyers
        existing, yearly = rng.random(size) < self.existing, rng.random(size) < self.yearly
        mean, shape = self.delay
        waited = np.where(rng.random(size) < self.at_once, 0.01, mean * rng.weibull(shape, size))
        start = np.where(existing, -365 * rng.random(size), waited + self.trial_days)

        months = np.arange(BILLS) * np.where(yearly, 12, 1)[:, None]
        days = start[:, None] + (_days_in(entered[unit] + start, months) if self.calendar else 30 * months)
        days = np.where(yearly[:, None], start[:, None] + 365 * np.arange(BILLS), days)
        own = self.unlike * rng.normal(size=size) + 0.8 * (keenness - 0.5)
        changed = days >= 0
        since_entry = (changed[:, 1:].cumsum(axis=1) - 1).clip(0)
        odds = logit(self.hazards) + own[:, None] + changed[:, 1:] * np.broadcast_to(self.churn, BILLS - 1)[since_entry]
        staying = np.c_[np.ones(size), expit(-odds).cumprod(axis=1)]
        paid = (rng.random((size, 1)) < staying) & (keenness < np.where(existing, 1, self.more_buyers))[:, None]

        offer = np.r_[self.first_bills, np.ones(BILLS - len(self.first_bills))]
        amounts = self.price * rng.choice(self.tiers, (size, 1)) * np.where(changed, self.rise, 1)
        amounts *= np.where(yearly[:, None], 10, np.where(existing[:, None], 1, offer))
        luck = rng.random(days.shape)
        days[:, 1:] += np.where(luck < self.retries, 1 + 9 * luck / (self.retries or 1), 0)[:, 1:]
        paid &= (days >= -PRE_DAYS) & (days < 7 * HISTORY_WEEKS)
        row, refunded = np.nonzero(paid)[0], luck[paid] > 1 - self.refunds
        bills = unit[row], days[paid], amounts[paid].round(2), yearly[row].astype(int)
        refunds = bills[0][refunded], bills[1][refunded] + 4, -bills[2][refunded], bills[3][refunded]
        count = round(units * self.extras * (7 * HISTORY_WEEKS + PRE_DAYS) / 365)
        other = np.random.default_rng(rng.integers(2**32))
        dates, small = other.uniform(-PRE_DAYS, 7 * HISTORY_WEEKS, count), np.full(count, self.price / 5)
        extras = other.integers(units, size=count), dates, small, np.full(count, 2)
        who, when, amount, plan = map(np.concatenate, zip(bills, refunds, extras, strict=True))
        return who, when, amount, plan

    def weekly_means(self) -> Array:
        units, rng = round(TRUTH_BUYERS / self.buyers / 1.5), np.random.default_rng(0)
        _, days, amounts, _ = replace(self, extras=0).payments(rng, units, rng.uniform(0, self.entry_days, units))
        billed = np.bincount((days[days >= 0] // 7).astype(int), amounts[days >= 0], WEEKS)[:WEEKS] / units
        return np.asarray(billed + self.extras * self.price / 5 * 7 / 365)


Treatment = Callable[[Business, Generator], Business]


def nothing(usual: Business, rng: Generator) -> Business:
    """People behave as before."""
    return usual


def price_rise(usual: Business, rng: Generator) -> Business:
    """Fewer buy at the higher price, and they leave faster."""
    rise = rng.uniform(1.08, 1.3)
    return replace(usual, rise=rise, more_buyers=rise ** -rng.uniform(0.1, 1), churn=np.log(rise) * rng.uniform(0, 3))


def onboarding(usual: Business, rng: Generator) -> Business:
    """Subscribers leave more slowly, for good or only at first."""
    return replace(usual, churn=-rng.uniform(0.1, 0.5) * np.exp((1 - RENEWAL) / rng.choice([1, 3, np.inf, np.inf])))


def trial_length(usual: Business, rng: Generator) -> Business:
    """A longer trial brings more buyers, later."""
    longer = usual.trial_days + rng.choice([7, 16])
    return replace(usual, trial_days=longer, more_buyers=rng.uniform(1, 1.2), churn=-rng.uniform(0, 0.15))


def paywall(usual: Business, rng: Generator) -> Business:
    """A harder paywall wins buyers who are less keen."""
    return replace(usual, more_buyers=rng.uniform(1.04, 1.3), churn=rng.uniform(0, 0.25))


def discount(usual: Business, rng: Generator) -> Business:
    """The first months are cheap. More buy, and some leave when the full price comes."""
    months = int(rng.choice([1, 1, 2, 3]))
    churn = rng.uniform(0, 0.6) * (months == RENEWAL) - 0.15 * (months > RENEWAL)
    return replace(usual, first_bills=(rng.uniform(0.4, 0.7),) * months, more_buyers=rng.uniform(1.1, 1.4), churn=churn)


def plan_mix(usual: Business, rng: Generator) -> Business:
    """More buyers choose the yearly plan."""
    return replace(usual, yearly=usual.yearly + rng.uniform(0.05, 0.2), more_buyers=rng.uniform(0.92, 1.02))


def hard_to_cancel(usual: Business, rng: Generator) -> Business:
    """Some who meant to leave at the first renewal stay, and many of them leave at the next two."""
    held = rng.uniform(0.2, 0.6)
    return replace(usual, churn=-held * (RENEWAL == 1) + held / 3 * np.isin(RENEWAL, [2, 3]))


def price_cut(usual: Business, rng: Generator) -> Business:
    """More buy at the lower price, and sooner, and they stay longer."""
    rise, sooner = rng.uniform(0.7, 0.92), usual.at_once + (1 - usual.at_once) * rng.uniform(0, 0.2)
    more, churn = rise ** -rng.uniform(0.3, 1.1), np.log(rise) * rng.uniform(0, 2)
    return replace(usual, rise=rise, at_once=sooner, more_buyers=more, churn=churn)


TUNING_MECHANISMS: dict[str, Treatment] = {
    each.__name__: each for each in (nothing, price_rise, onboarding, trial_length, paywall)
}
# No choice in `auto` was made with these in the run.
KEPT_OUT_MECHANISMS: dict[str, Treatment] = {
    each.__name__: each for each in (discount, plan_mix, hard_to_cancel, price_cut)
}
MECHANISMS = TUNING_MECHANISMS | KEPT_OUT_MECHANISMS


@dataclass(frozen=True)
class Export:
    """Two files, and the spec that reads them but for its `billing`."""

    payments: pa.Table
    exposures: pa.Table
    spec: dict[str, Any]


def export(arms: dict[str, Business], units: int, weeks: int, rng: Generator) -> Export:
    """The data end when half of the units have been followed for `weeks`. One arm makes a history."""
    usual = next(iter(arms.values()))
    entered, end = rng.uniform(0, usual.entry_days, (len(arms), units)), 7 * weeks + usual.entry_days / 2
    parts = [each.payments(rng, units, own) for each, own in zip(arms.values(), entered, strict=True)]
    unit = np.concatenate([part[0] + index * units for index, part in enumerate(parts)])
    _, days, amounts, plans = map(np.concatenate, zip(*parts, strict=True))
    days += entered.ravel()[unit]
    start = -PRE_DAYS if usual.existing else 0
    payments = pa.table({"unit": unit, "timestamp": _moments(days), "revenue": amounts, "plan": PLANS[plans]})
    exposures = {"unit": np.arange(entered.size), "assigned_at": _moments(entered.ravel())}
    exposures |= {"arm": np.repeat(list(arms), units)} if len(arms) > 1 else {}
    spec = {"layout": "events", "metrics": ["revenue"], "history": len(arms) == 1, "end": str(_moments(np.array(end)))}
    return Export(payments.filter((start <= days) & (days < end)), pa.table(exposures), spec)


def _moments(days: Array) -> Array:
    return np.asarray(BEGAN + np.floor(days * 86_400).astype("timedelta64[s]"))


def _days_in(start: Array, months: Array) -> Array:
    """How many days some calendar months take, from each start."""
    first = _moments(start).astype("datetime64[M]")[:, None]
    return np.asarray(((first + months).astype("datetime64[D]") - first.astype("datetime64[D]")).astype(int))
