"""`auto` on a wide window, through the embedded service, against one XᵀX of the same columns on every core.

With the argument `coverage`: how often linearised replicates hold a known truth, beside refitted ones.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from app.stats.data import linearised
from benchmarks.common import in_parallel, service, table
from benchmarks.speed import peak_memory, seconds, upload, write_csv
from tests.support.data import wide_window
from tests.support.local import Dataset

UNITS, PERIODS, METRICS, HORIZON = 100_000, 28, 20, 90
TURNS, SEEDS = 5, 200


def speed():
    with tempfile.TemporaryDirectory() as folder, service() as stack:
        path = Path(folder) / "experiment.csv"
        columns = write_csv(path, UNITS, PERIODS, METRICS).reshape(UNITS, -1).astype(float)
        forecast = partial(stack.api.analyse, upload(stack, path), outcome="m0", model="auto", horizon=HORIZON)
        with peak_memory(stack) as peak:
            turns = [[seconds(lambda: columns.T @ columns), seconds(forecast)] for _ in range(TURNS)]
    baseline, own = map(min, zip(*turns, strict=True))
    title = f"{UNITS:,} units × {PERIODS} × {METRICS}, horizon {HORIZON}, best of {TURNS}"
    table(title, ["XᵀX, seconds", "longlift", "Ratio", "Peak MiB"], [[baseline, own, own / baseline, *peak]])


def both_ways(seed):
    """At the smallest size that is linearised and with heavy tails, where it is least accurate."""
    frame, truth = wide_window(linearised.FEWEST_SLOPES * linearised.FEWEST_UNITS_PER_SLOPE, 1, seed)
    dataset, usual, found = Dataset(frame), linearised.FEWEST_SLOPES, []
    for linearised.FEWEST_SLOPES in (np.inf, usual):
        final = dataset.forecast(horizon=len(truth), replicates=200, seed=seed).comparisons[0].effects[-1]
        found += [final.lower <= truth[-1] <= final.upper, final.std_error]
    return found


def coverage():
    refit_held, refit_error, held, error = np.array(in_parallel(both_ways, range(SEEDS))).T
    row = [100 * refit_held.mean(), 100 * held.mean(), float(np.median(error / refit_error))]
    header = ["Held by refits, %", "Held when linearised, %", "Ratio of standard errors"]
    table(f"`linear`'s 95% interval at the horizon, {SEEDS} seeds", header, [row])


if __name__ == "__main__":
    coverage() if sys.argv[1:] == ["coverage"] else speed()
