"""How often each assumption test fails, on simulated experiments with and without a violation."""

import numpy as np

from benchmarks.common import in_parallel, table
from tests.support.data import one_law
from tests.support.local import Dataset

NAMES = ["sample_ratio", "balance", "attrition", "comparability", "parallel_trends", "stability"]
# Kind of metric, units an arm, each arm's shock, runs.
CASES = {
    "No violation, continuous": ("continuous", 3000, (0, 0), 500),
    "No violation, continuous, curved law": ("curved", 3000, (0, 0), 500),
    "No violation, overdispersed counts": ("counts", 3000, (0, 0), 500),
    "No violation, counts, 300 units an arm": ("counts", 300, (0, 0), 500),
    "Shock of 0.3 in one arm": ("continuous", 3000, (0, 0.3), 200),
    "Shock of 0.3 in both arms": ("continuous", 3000, (0.3, 0.3), 200),
}


def failures(case):
    kind, units, shocks, seed = case
    frame, rng = one_law(kind, units, seed, shocks=shocks), np.random.default_rng([seed, 1])
    # Chance alone decides the arms' sizes and who lacks a value.
    frame = frame[(rng.random(2 * units + 1) < 0.97)[frame.unit]].copy()
    frame.loc[(frame.period == 2) & (rng.random(len(frame)) < 0.03), "y"] = np.nan
    return [test.status == "fail" for test in Dataset(frame).job("assumption_tests").tests]


if __name__ == "__main__":
    rows = []
    for name, (*case, runs) in CASES.items():
        rates = np.mean(in_parallel(failures, [(*case, seed) for seed in range(runs)]), axis=0)
        rows.append([name, runs, *(f"{rate:.1%}" for rate in rates)])
    table("Share of runs that fail", ["Simulated experiment", "Runs", *NAMES], rows)
