"""Simulated experiments whose design makes the plain difference of means, or its usual interval, wrong."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.support.local import Dataset

PERIODS = 4


@dataclass
class Case:
    frame: pd.DataFrame
    effect: float | np.ndarray  # the truth in the observed periods
    spec: dict = field(default_factory=dict)
    job: dict = field(default_factory=dict)
    assignments: pd.DataFrame | None = None

    def dataset(self, **spec):
        return Dataset(self.frame, self.assignments, **self.spec | spec)

    def forecast(self, model="auto", **job):
        return self.dataset().forecast(model, **{"horizon": 8} | self.job | job)


def long_frame(treated, first=1, **columns):
    """From a value for each unit, or an array of (units, periods), in each column."""
    units, periods = next(values.shape for values in columns.values() if values.ndim == 2)
    keys = {
        "unit": np.arange(units).repeat(periods),
        "arm": np.where(treated, "treatment", "control").repeat(periods),
        "period": np.tile(first + np.arange(periods), units),
    }
    return pd.DataFrame(keys | {name: v.ravel() if v.ndim == 2 else v.repeat(periods) for name, v in columns.items()})


def _persistent(rng, units, periods=PERIODS):
    return 5 + rng.normal(size=(units, 1)) + rng.normal(size=(units, periods))


def _halves(units):
    return np.arange(units) % 2 == 1


def plain(rng):
    treated = _halves(1000)
    return Case(long_frame(treated, y=_persistent(rng, 1000) + 0.3 * treated[:, None]), 0.3)


def strata(rng, method="bootstrap"):
    """Regions of unlike size, level, effect and share of treated units."""
    region = np.repeat([0, 1, 2], [900, 450, 150])
    treated, effect = rng.random(1500) < np.array([0.2, 0.5, 0.8])[region], np.array([0.2, 0.3, 0.9])[region]
    y = _persistent(rng, 1500) + (3 * region + treated * effect)[:, None]
    frame = long_frame(treated, y=y, region=np.array(["north", "south", "west"])[region])
    return Case(frame, effect.mean(), {"strata": ["region"]}, {"method": method})


def small_strata(rng):
    """Sixty shops of about eight customers."""
    shop = rng.integers(60, size=500)
    treated = rng.random(500) < 0.3 + 0.4 * (shop % 2)
    y = _persistent(rng, 500) + (2 * (shop % 2) + rng.normal(size=60)[shop] + 0.3 * treated)[:, None]
    return Case(long_frame(treated, y=y, shop=np.char.add("shop ", shop.astype(str))), 0.3, {"strata": ["shop"]})


def _events(entry_day, treated, weekly, weeks):
    start = pd.Timestamp("2026-03-02")
    units, periods = weekly.shape
    exposed = start + pd.to_timedelta(entry_day, "D").round("s")
    times = exposed.repeat(periods) + pd.to_timedelta(np.tile(7 * np.arange(periods) + 1, units), "D")
    events = pd.DataFrame({"unit": np.arange(units).repeat(periods), "timestamp": times, "y": weekly.ravel()})
    arms = np.where(treated, "treatment", "control")
    end = start + pd.Timedelta(weeks=weeks)
    spec = {"layout": "events", "end": str(end.date()), "metrics": ["y"]}
    return (
        events[events.timestamp < end],
        spec,
        pd.DataFrame({"unit": np.arange(units), "arm": arms, "assigned_at": exposed}),
    )


def ramp(rng):
    """The treated share goes from 10% to 50% on the ninth day, and later entrants spend less."""
    day = rng.uniform(0, 21, 2000)
    treated = rng.random(2000) < np.where(day < 8.4, 0.1, 0.5)
    events, spec, exposures = _events(day, treated, _persistent(rng, 2000) + (0.3 * treated - day / 7)[:, None], 5)
    return Case(events, 0.3, spec, {"observed_periods": 4}, exposures)


def late_entry(rng, units=3000):
    """Even entry over six weeks; only the first week's entrants have six periods."""
    day, treated = rng.uniform(0, 42, units), _halves(units)
    events, spec, exposures = _events(day, treated, _persistent(rng, units, 6) + 0.3 * treated[:, None], 7)
    return Case(events, 0.3, spec, {"observed_periods": 6}, exposures)


def drop_out(rng, units=2000, periods=PERIODS):
    """The lower a unit's last value, the likelier it leaves for good."""
    treated = _halves(units)
    y = _persistent(rng, units, periods) + treated[:, None]
    leaves = rng.random((units, periods - 1)) < 1 / (1 + np.exp(1.5 * (y[:, :-1] - 4)))
    y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    return Case(long_frame(treated, y=y), 1)


def scattered_blanks(rng):
    """A fifth of the outcome is blank, more often after a low value; so are some of a surrogate and a pre-period."""
    treated, y = _halves(1000), _persistent(rng, 1000, PERIODS + 1)
    y[:, 1:] += 0.5 * treated[:, None]
    s = np.where(rng.random(y.shape) < 0.02, np.nan, y + rng.normal(size=y.shape))
    for period in range(PERIODS + 1):
        after_low = y[:, period - 1] < 4.5 if period else False
        y[rng.random(1000) < np.where(after_low, 0.45, 0.12), period] = np.nan
    return Case(long_frame(treated, first=0, y=y, s=s), 0.5)


def blank_over_zero(rng):
    """Revenue per order, left blank where there were no orders."""
    treated, regular = _halves(2000), rng.random(2000) < 0.1
    orders = rng.poisson(np.where(regular, 2, 0.3)[:, None], (2000, PERIODS))
    price = 30 + treated * np.where(regular, -2, 3)
    revenue = np.where(orders, orders * price[:, None] + rng.normal(0, 5 * np.sqrt(orders)), np.nan)
    effect = (0.9 * 0.3 * 3 - 0.1 * 2 * 2) / (0.9 * 0.3 + 0.1 * 2)
    job = {"outcome": {"numerator": "revenue", "denominator": "orders"}}
    return Case(long_frame(treated, revenue=revenue, orders=orders), effect, job=job)


def capped_ratio(rng, units=4000):
    """The treatment brings half as many views again, at the same click rate."""
    treated = _halves(units)
    views = rng.poisson(rng.lognormal(2, 1.3, (units, 1)) * (1 + 0.5 * treated[:, None]), (units, PERIODS))
    job = {"outcome": {"numerator": "clicks", "denominator": "views"}, "cap": 0.99}
    return Case(long_frame(treated, clicks=rng.binomial(views, 0.02), views=views), 0, job=job)


def clusters(rng, sizes, method="bootstrap"):
    """The same sizes in both arms. Half of the variance that lasts lies between clusters."""
    company = np.arange(2 * len(sizes)).repeat(np.tile(sizes, 2))
    treated = company >= len(sizes)
    y = _persistent(rng, len(company)) + rng.normal(size=(2 * len(sizes), PERIODS))[company] + 0.5 * treated[:, None]
    return Case(long_frame(treated, y=y, company=company), 0.5, {"cluster": "company"}, {"method": method})


def giant_cluster(rng, method="bootstrap"):
    return clusters(rng, np.ceil(400 / np.arange(1, 41) ** 2).astype(int), method)


def rare_holdout(rng, method="bootstrap"):
    """Two conversions a period are expected of the 200 units that are held out."""
    frame = long_frame(np.arange(5000) >= 200, y=(rng.random((5000, PERIODS)) < 0.01) * 1.0)
    return Case(frame, 0, {"allocation": {"control": 4, "treatment": 96}}, {"method": method})


def small_arm(rng, method, units=30_000, treated_units=25, noise=1):
    treated = np.arange(units) < treated_units
    y = rng.normal(size=(units, 2)) * np.where(treated, noise, 1)[:, None] + 0.3 * treated[:, None]
    return Case(long_frame(treated, y=y), 0.3, job={"method": method})
