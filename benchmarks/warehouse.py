"""Simulated users through DuckDB to a forecast: `python -m benchmarks.warehouse [USERS]`, or `widths`.

The users' rows are a view, so only DuckDB's spill reaches the disk. Reads peaks from Linux's /proc.
"""

import sys
import tempfile
from pathlib import Path

import duckdb

from app.services.simulation import write_experiment
from app.simulate import simulate
from benchmarks.common import service, table
from benchmarks.speed import seconds, upload
from tests.support.local import Dataset, figures
from tests.support.warehouses import longlift_sql

PERIODS = 10
# A user's level, a lift that grows towards 2%, and noise.
USERS = """
    CREATE VIEW panel AS
    SELECT unit, IF(unit % 2 = 0, 'control', 'treatment') AS arm, period,
        (1 + hash(unit) % 1000 / 100) * (1 + unit % 2 * 0.02 * period / (period + 2))
            + hash(unit * 16 + period) % 1000 / 200 AS revenue
    FROM (SELECT range // {periods} AS unit, range % {periods} + 1 AS period FROM range({rows}))"""


def summed(folder, view, metrics):
    path = folder / "buckets.csv"
    query = longlift_sql("duckdb", "--table=panel", f"--metrics={','.join(metrics)}").stdout
    with duckdb.connect(config={"threads": 1, "memory_limit": "10GB", "temp_directory": str(folder)}) as warehouse:
        warehouse.execute("SET enable_progress_bar = false")
        warehouse.execute(view)
        warehouse.execute(f"COPY ({query}) TO '{path}'")
    return path


def speed(folder, users):
    took = seconds(lambda: summed(folder, USERS.format(periods=PERIODS, rows=users * PERIODS), ["revenue"]))
    path, made = folder / "buckets.csv", []
    rows = [["DuckDB, on one thread", took]]
    with service() as stack:
        stack.api.upload(b"unit,arm,period,y\n1,0,1,1\n2,1,1,1\n")  # waits for the worker to start
        rows.append(["longlift sql", seconds(lambda: stack.command("sql", "--dialect=duckdb", "--table=t", "--any=y"))])
        rows.append(["upload", seconds(lambda: made.append(upload(stack, path, layout="buckets")))])
        for model in ("linear", "auto"):
            job = {"outcome": "revenue", "model": model, "horizon": 26}
            rows.append([model, seconds(lambda job=job: stack.api.analyse(made[0], **job))])
        pids = [stack.server.popen.pid, *(child.pid for child in stack.server.children())]
        peak = sum(int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) for pid in pids) // 1024
    assert made[0]["units"] == users
    title = f"{users:,} users × {PERIODS} periods: {path.stat().st_size / 1e6:.1f} MB. longlift's peak: {peak} MiB"
    table(title, ["Step", "Seconds"], rows)


def widths(folder, units=500_000):
    """The final interval's width from buckets, over that from the units' rows."""
    rows = []
    for scenario in ("stabilised_1", "product_fading_slow"):
        experiment, path = simulate(scenario, units, 0), folder / "units.parquet"
        write_experiment(experiment, path)
        metrics = list(experiment.metrics)
        sums = summed(folder, f"CREATE VIEW panel AS FROM '{path}'", metrics)
        datasets = Dataset(sums.read_bytes(), layout="buckets"), Dataset(path.read_bytes(), metrics=metrics)
        rows.append([scenario])
        for model in ("linear", "auto"):
            results = [
                each.forecast(model, outcome=metrics[0], observed_periods=4, replicates=1000) for each in datasets
            ]
            bucketed, whole = ((figures(each, "upper") - figures(each, "lower"))[-1] for each in results)
            rows[-1].append(bucketed / whole)
    table(f"{units:,} users an arm, 4 periods observed of 10", ["Scenario", "linear", "auto"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:] == ["widths"]:
            widths(Path(scratch))
        else:
            speed(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100_000_000)
