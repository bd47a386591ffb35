"""Unit rows with a known effect, and their sums by bucket."""

import numpy as np
import pandas as pd

EFFECT = 0.2  # added to y in each period; 0.5 of y carries on, and 0.3 of s


def true_effect(period):
    return EFFECT * (1 - 0.5**period) / 0.5


def unit_rows(units=4000, periods=4, seed=0, share=0.5, late=False, cluster=1, first=1):
    rng = np.random.default_rng(seed)
    draw = np.arange(units) // cluster
    treated, region = (rng.random(units) < share)[draw], rng.integers(3, size=units)[draw]
    reach = rng.integers(1, periods + 1, units) if late else np.full(units, periods)
    y = 3 + region + rng.normal(size=units) + (reach - reach.mean() + rng.normal(size=units)[draw]) / 2
    s, frames = rng.normal(size=units), []
    fixed = {
        "unit": np.arange(units),
        "arm": np.where(treated, "test", "control"),
        "region": np.array([*"abc"])[region],
    }
    for period in range(first, periods + 1):
        y = 2 + 0.5 * y + 0.3 * s + EFFECT * treated * (period > 0) + rng.normal(size=units)
        s = 0.6 * s + rng.normal(size=units)
        values = {
            "y": y,
            "s": s,
            "orders": rng.poisson(0.4 + 0.1 * treated * (period > 0)),
            "visits": 1 + rng.poisson(y.clip(0)),
        }
        frames.append(pd.DataFrame(fixed | values | {"period": period, "draw": draw, "reach": reach})[reach >= period])
    return pd.concat(frames, ignore_index=True)


def summed(rows, buckets, by=(), cohorts=True):
    slot = pd.util.hash_array(rows.draw.to_numpy()) % buckets
    rows = rows.assign(bucket=slot.astype(int) + buckets * rows.reach * cohorts, units=1, any_orders=rows.orders > 0)
    columns = ["units", "y", "s", "orders", "any_orders", "visits"]
    return rows.groupby(["bucket", "arm", "period", *by], as_index=False)[columns].sum()
