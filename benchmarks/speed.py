"""Time and peak memory of the running service at the paper's two sizes, beside baselines from the same run.

Takes some half an hour, 10 GB of disk and 8 GB of memory (for the baselines). Reads peaks from Linux's /proc.
"""

import statistics
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.common import service, table
from tests.support.data import real
from tests.support.literal import roll_units
from tests.support.stack import Postgres

# Units, periods, metrics and T_E.
SIZES = {
    "small/10": (133_000, 7, 5, 4),
    "small": (1_330_000, 7, 5, 4),
    "large/10": (361_000, 20, 5, 10),
    "large": (3_610_000, 20, 5, 10),
    "wide": (361_000, 28, 20, 28),
}
REPLICATES = 1000


def write_csv(path, units, periods, metrics, entry_periods=1):
    """Heavy-tailed counts and one decimal metric, in shuffled rows. Returns the values.

    With entry over several periods, the late entrants' last rows are absent.
    """
    rng = np.random.default_rng(0)
    rate = rng.lognormal(0, 1, units) * np.where(np.arange(units) % 2, 1.02, 1)
    values = np.empty((units * periods, metrics), np.float32)
    for period in range(periods):
        mood = rate * rng.lognormal(0, 0.3, units)
        values[period::periods] = rng.poisson(mood[:, None] * np.linspace(3, 0.2, metrics))
    order = rng.permutation(len(values))
    order = order[order % periods < periods - order // periods // 2 % entry_periods]
    with path.open("wb") as out:
        for start in range(0, len(order), 2_000_000):
            rows = order[start : start + 2_000_000]
            unit, own = rows // periods, values[rows]
            arm = pa.array(["control", "treatment"]).take(unit % 2)
            columns = {"unit": 10_000_000 + unit, "arm": arm, "period": rows % periods + 1}
            columns |= {f"m{index}": own[:, index].astype(np.int32) for index in range(metrics - 1)}
            columns["revenue"] = (own[:, -1] * rng.lognormal(2, 0.5, len(rows))).round(2)
            options = pyarrow.csv.WriteOptions(include_header=start == 0, quoting_style="none", quoting_header="none")
            pyarrow.csv.write_csv(pa.table(columns), out, options)
    return values.reshape(units, periods, metrics)


def seconds(action, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def refit_seconds(values, observed, horizon):
    """One replicate as the paper computes it: resample, fit with scikit-learn, roll every unit forward."""
    rng = np.random.default_rng(0)

    def replicate():
        for arm in (values[0::2], values[1::2]):
            roll_units(arm[rng.integers(len(arm), size=len(arm)), :observed].astype(float), horizon)

    return seconds(replicate, 2)


@contextmanager
def peak_memory(stack):
    """Yields a list that ends up holding the largest peak of any longlift process, in MiB."""
    pids = [
        pid
        for own in (stack.server, getattr(stack, "worker", stack.server))
        for pid in (own.popen.pid, *(c.pid for c in own.children()))
    ]
    for pid in pids:
        Path(f"/proc/{pid}/clear_refs").write_text("5")
    peak = []
    yield peak
    peak.append(max(int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) for pid in pids) // 1024)


def upload(stack, path, **spec):
    with path.open("rb") as file:
        reply = stack.api.start_upload(file, **spec)
    dataset = stack.api.settled(reply.headers["Location"], 3600)
    assert dataset["status"] == "ready", dataset
    return dataset


def jobs(observed, horizon):
    forecast = {"observed_periods": observed, "horizon": horizon, "inference": {"replicates": REPLICATES}}
    return {
        "linear": forecast,
        "auto": forecast | {"model": "auto"},
        "assumption_tests": {"kind": "assumption_tests", "observed_periods": observed},
        "backtest": {"kind": "backtest", "observed_periods": [observed // 2]},
        "sensitivity": forecast | {"kind": "sensitivity"},
        "plan": forecast | {"kind": "plan", "target_width": 0.1},
    }


def measure(stack, name, path):
    units, periods, metrics, observed = SIZES[name]
    values, horizon = write_csv(path, units, periods, metrics), max(periods, 2 * observed * (name == "wide"))
    refits = np.nan if name == "wide" else REPLICATES * refit_seconds(values, observed, horizon)
    del values
    parse = seconds(lambda: pyarrow.csv.read_csv(path), 3)
    pa.default_memory_pool().release_unused()
    made = []
    with peak_memory(stack) as peak:
        took = seconds(lambda: made.append(upload(stack, path)))
    rows = [["upload", took, *peak, f"{took / parse:.1f} × the parse; {1e6 * took / units / periods:.2f} µs a row"]]
    for kind, spec in list(jobs(observed, horizon).items())[: 3 if name == "wide" else None]:
        with peak_memory(stack) as peak:
            repeats = 3 if kind in ("linear", "auto") and name != "wide" else 1
            took = seconds(lambda spec=spec: stack.api.analyse(made[0], outcome="m0", **spec), repeats)
        ratio = f"{took / rows[1][1]:.1f} × linear" if kind != "linear" else f"the refits take {refits / took:,.0f} ×"
        rows.append([kind, took, *peak, ratio if "nan" not in ratio else ""])
    title = f"{name}: {units:,} units × {periods} periods × {metrics} metrics, T_E = {observed}"
    table(f"{title}. Parse {parse:.2f} s, refits {refits:,.0f} s", ["Step", "Seconds", "Peak MiB", "Ratio"], rows)
    return made[0]


def late_entry(stack, path, units=SIZES["large"][0]):
    """`auto` on all ten periods of units that entered evenly over six, with and without the late entrants."""
    write_csv(path, units, 10, 5, entry_periods=6)
    spec = {"outcome": "m0", "model": "auto", "horizon": 20, "inference": {"replicates": REPLICATES}}
    dataset, rows = upload(stack, path, absent="missing"), []
    for incomplete in ("drop", "keep"):
        with peak_memory(stack) as peak:
            took = seconds(lambda each=incomplete: stack.api.analyse(dataset, incomplete=each, **spec), 3)
        rows.append([incomplete, took, *peak, took / rows[0][1] if rows else 1])
    table(f"Late entry, {units:,} units", ["incomplete", "Seconds", "Peak MiB", "Ratio"], rows)


def beside_others(stack, small, large_file):
    """A forecast on Job Corps: alone, and while the workers have something long to do."""
    trial = stack.api.upload(real("jobcorps.csv").read_bytes())

    def forecast():
        stack.api.analyse(trial, outcome="weeks_employed", model="auto", observed_periods=8, horizon=16)

    rows = [["nothing", seconds(forecast, 5)]]
    knn = stack.api.submit(small, outcome="m0", model="knn", observed_periods=4).headers["Location"]
    time.sleep(3)
    rows.append(["a knn job", seconds(forecast, 3)])
    stack.api.post(f"{knn}/cancel")
    with large_file.open("rb") as file:
        reading = stack.api.start_upload(file).headers["Location"]
    rows.append(["reading the large upload", seconds(forecast, 3)])
    assert stack.api.get(reading).json()["status"] == "ingesting"
    stack.api.delete(reading)
    table("`auto` on Job Corps", ["Beside", "Seconds"], rows)


def long_work(stack, small, large_file):
    knn = {"outcome": "m0", "model": "knn", "observed_periods": 4, "horizon": 7}
    return [seconds(lambda: stack.api.analyse(small, **knn)), seconds(lambda: upload(stack, large_file))]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(Postgres("-c max_wal_size=8GB")) as postgres:
        paths = {name: Path(folder) / f"{index}.csv" for index, name in enumerate(SIZES)}
        with service(postgres=postgres, concurrency=2) as stack:
            stack.api.upload(b"unit,arm,period,y\n1,0,1,1\n2,1,1,1\n")  # waits for the worker to start
            chosen = sys.argv[1:] or [*SIZES, "late"]
            datasets = {name: measure(stack, name, paths[name]) for name in SIZES if name in chosen}
            if "late" in chosen:
                late_entry(stack, Path(folder) / "late.csv")
            if sys.argv[1:]:
                sys.exit()
            beside_others(stack, datasets["small"], paths["large"])
            two = long_work(stack, datasets["small"], paths["large"])
            stack.worker.kill()
            stack.concurrency = 1
            stack.start_worker()
            stack.api.upload(b"unit,arm,period,y\n1,0,1,1\n2,1,1,1\n")
            one = long_work(stack, datasets["small"], paths["large"])
        rows = [[name, a, b, a / b] for name, a, b in zip(("knn", "large upload"), one, two, strict=True)]
        table("Worker processes", ["Work", "One", "Two", "Ratio"], rows)
