"""A design's power, beside the share of simulated experiments of its size that real readouts ship.

Takes the number of experiments for each bed, and optionally the beds' names.
"""

import sys
import time
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from app.simulate import users
from benchmarks.common import table
from tests.support import people
from tests.support.data import panel_frame
from tests.support.local import Dataset

HISTORY_UNITS, HISTORY_PERIODS = 20_000, 6


def product(seed, metrics, pre_weeks, field="visits"):
    drawn = users.Product.random(np.random.default_rng(seed))
    own = users.Product(**vars(drawn) | {"pre_weeks": pre_weeks, "shocks": np.resize(drawn.shocks, pre_weeks + 26)})
    return lambda rng, units, periods, lift: own.arm(
        rng, units, lambda *_: users.Response(**{field: 1 + lift}), periods, metrics
    )


def conversions(rng, units, periods, lift):
    return rng.random((units, periods, 1)) < rng.beta(1, 12, (units, 1, 1)) * (1 + lift)


def first_purchases(rng, units, periods, lift):
    buys = rng.random((units, 1)) < 0.2 * (1 + lift)
    return (buys & (rng.geometric(0.2, (units, 1)) == np.arange(1, periods + 1)))[..., None]


def clicks_and_views(rng, units, periods, lift):
    views = rng.poisson(rng.gamma(2, 3, (units, 1)), (units, periods))
    return np.dstack([rng.binomial(views, rng.beta(2, 10, (units, 1)) * (1 + lift)), views])


def thinned(name):
    """Real people. Their acts can only be thinned, so the control's are too, by more."""

    def arm(rng, units, periods, lift):
        values, before = people.panel(name)
        values = values[rng.integers(len(values), size=units), before : before + periods]
        counts = values[..., -1:].astype(int)
        return values * (rng.binomial(counts, 0.8 * (1 + lift)) / counts.clip(1))

    return arm


@dataclass(frozen=True)
class Bed:
    arm: object  # From a generator, units, periods and a lift: (units, periods, metrics).
    lift: float
    periods: int  # The row that is checked.
    metrics: tuple = ("y",)
    before: int = 0
    horizon: int = 13
    spec: dict = field(default_factory=dict)

    def dataset(self, rng, sizes, periods, lift):
        arms = [
            self.arm(rng, size, periods, own).astype(np.float32) for size, own in zip(sizes, (0, lift), strict=True)
        ]
        frame = panel_frame(*arms, self.metrics, 1 - self.before)
        return frame.assign(entered=rng.integers(periods, size=frame.unit.max() + 1)[frame.unit])


SHOP = ("revenue", "sessions", "orders")
BEDS = {
    "counts": Bed(product(11, ("sessions",), 0), 0.1, 8),
    "revenue, drivers, pre-periods": Bed(product(12, SHOP, 4), 0.1, 8, ("y", "sessions", "orders"), 4),
    "revenue through worth": Bed(product(13, ("revenue",), 0, "price"), 0.1, 7, spec={"through": "worth"}),
    "conversions, 20% treated": Bed(conversions, 0.2, 6, spec={"allocation": 0.2}),
    "first purchases": Bed(first_purchases, 0.25, 6),
    "a ratio, lower is better": Bed(
        clicks_and_views, -0.08, 6, ("y", "views"), spec={"outcome": {"numerator": "y", "denominator": "views"}}
    ),
    "counts, units keep entering": Bed(
        product(14, ("sessions",), 4), 0.08, 9, before=4, spec={"units_per_period": 1000}
    ),
    "counts, a short run": Bed(product(15, ("sessions",), 4), 0.15, 6, before=4, horizon=26),
    "real grocery orders": Bed(thinned("grocery"), 0.1, 8),
    "real learners' clicks": Bed(thinned("learners"), 0.15, 8, ("y", "days")),
}


def ships(bed, option, rng):
    share, last = bed.spec.get("allocation", 0.5), option.observed_periods
    treated = round(option.units * share)
    frame = bed.dataset(rng, (option.units - treated, treated), last, bed.lift)
    metric = {"outcome": bed.spec.get("outcome", "y"), "better": "higher" if bed.lift > 0 else "lower"}
    spec = {"allocation": {"control": 1 - share, "treatment": share}}
    whole = None if "units_per_period" in bed.spec else Dataset(frame.drop(columns="entered"), **spec)
    for period in range(last, 2, -1):  # The latest look is the likeliest to ship, so this order is the quickest.
        seen = (frame.entered < period) & (frame.entered + frame.period <= period)
        dataset = whole or Dataset(frame[seen].drop(columns="entered"), absent="missing", **spec)
        result = dataset.job("readout", metrics=[metric], horizon=bed.horizon, observed_periods=period)
        if result.decisions[0].decision == "ship":
            return True
    return False


def row(name, bed, runs):
    rng = np.random.default_rng(list(name.encode()))
    frame = bed.dataset(rng, (HISTORY_UNITS, 1), HISTORY_PERIODS, 0).query("arm == 'control'")
    history, start = Dataset(frame.drop(columns=["arm", "entered"]), history=True), time.process_time()
    options = history.job("design", lift=bed.lift, horizon=bed.horizon, **bed.spec).options
    seconds = time.process_time() - start
    option = min(options, key=lambda each: abs(each.observed_periods - bed.periods))
    share = np.mean([ships(bed, option, rng) for _ in range(runs)])
    figures = f"{option.power:.0%}", f"{share:.0%} ± {100 * np.sqrt(share * (1 - share) / runs):.0f}"
    return (
        name,
        f"{bed.lift:+.0%}",
        f"{option.observed_periods} of {bed.horizon}",
        f"{option.units:,}",
        *figures,
        round(seconds),
    )


if __name__ == "__main__":
    threadpool_limits(1)
    runs, *names = sys.argv[1:] or ["40"]
    table(
        f"Planned and simulated power, from {runs} experiments each",
        ["Bed", "Lift", "Period, of horizon", "Units", "Planned", "Simulated", "Seconds to design"],
        [row(name, BEDS[name], int(runs)) for name in names or BEDS],
    )
