"""A/A tests on a retailer's heavy-tailed revenue: how often each method finds an effect that is not there."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.common import in_parallel, table
from tests.support.data import real
from tests.support.local import Dataset, codes, figures

SPLITS, OBSERVED, HORIZON = 2000, 4, 8


@cache
def panel():
    """Revenue and invoices per customer in four-week periods."""
    events = pd.read_csv(real("onlineretail.csv"), parse_dates=["timestamp"])
    events["period"] = (events.timestamp - events.timestamp.min()).dt.days // 28 + 1
    sums = events.groupby(["unit", "period"]).agg(y=("revenue", "sum"), invoices=("revenue", "size"))
    everything = pd.MultiIndex.from_product([events.unit.unique(), range(1, OBSERVED + 1)], names=sums.index.names)
    return sums.reindex(everything, fill_value=0).reset_index()


def split(case):
    share, seed = case
    frame = panel()
    treated = np.random.default_rng(seed).random(frame.unit.max() + 1) < share
    dataset = Dataset(frame.assign(arm=np.where(treated[frame.unit], "treatment", "control")))
    results = [dataset.forecast("linear", HORIZON, 199, method, seed=seed) for method in ("permutation", "bootstrap")]
    rejected = [figures(result, "p_value")[[OBSERVED - 1, HORIZON - 1]] <= 0.05 for result in results]
    return [*np.ravel(rejected), "heavy_tails" in codes(results[1])]


if __name__ == "__main__":
    rows = [
        [
            name,
            *(f"{rate:.1%}" for rate in np.mean(in_parallel(split, [(share, seed) for seed in range(SPLITS)]), axis=0)),
        ]
        for name, share in (("50/50", 0.5), ("90/10", 0.1))
    ]
    header = [f"{method}, {period}" for method in ("Permutation", "Bootstrap") for period in ("observed", "forecast")]
    table(f"Rejections at 5% in {SPLITS} random splits", ["Split", *header, "Warned of heavy tails"], rows)
