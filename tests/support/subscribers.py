"""Subscribers of a plain kind, whose expected revenue is a short sum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

MONTHLY = {"metric": "revenue", "interval": "month"}


@dataclass(frozen=True)
class Offer:
    buyers: float = 0.3
    price: float = 10
    hazard: float = 0.15
    cycle: int = 30  # Days.
    trial: int = 0
    extras: float = 0  # Purchases of 2, by a unit in a week.

    def bill_days(self, days):
        return np.arange(self.trial, days, self.cycle)

    def total(self, days):
        staying = (1 - self.hazard) ** np.arange(len(self.bill_days(days)))
        return self.buyers * self.price * staying.sum() + 2 * self.extras * days / 7

    def panel(self, rng, units, periods, period_days):
        revenue = 2.0 * rng.poisson(self.extras * period_days / 7, (units, periods))
        bills = rng.geometric(self.hazard, units) * (rng.random(units) < self.buyers)
        for index, day in enumerate(self.bill_days(periods * period_days)):
            revenue[:, day // period_days] += self.price * (bills > index)
        return revenue


def long_rows(*offers, units=8000, periods=12, period_days=7, seed=0):
    """One offer makes a history, with no arms."""
    rng = np.random.default_rng(seed)
    revenue = np.concatenate([each.panel(rng, units, periods, period_days) for each in offers])
    unit, period = np.indices(revenue.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "period": period + 1, "revenue": revenue.ravel()})
    return frame.assign(arm=np.array(["control", "new", "other"])[unit // units]) if len(offers) > 1 else frame
