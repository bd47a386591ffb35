"""An upload to the embedded service, against DuckDB reading the same file, pivoting it by unit and writing Parquet."""

import tempfile
from functools import partial
from pathlib import Path

import duckdb

from benchmarks.common import service, table
from benchmarks.speed import SIZES, peak_memory, seconds, upload, write_csv

TURNS = 3


def pivot_with_duckdb(path, metrics):
    columns = ", ".join(
        f"first({name}) AS {name}" for name in [*(f"m{each}" for each in range(metrics - 1)), "revenue"]
    )
    with duckdb.connect() as connection:
        connection.execute(
            f"COPY (PIVOT read_csv('{path}') ON period IN (1, 2, 3, 4, 5, 6, 7) USING {columns} GROUP BY unit, arm) "
            f"TO '{path.with_suffix('.parquet')}'"
        )


def main():
    units, periods, metrics, _ = SIZES["small"]
    with tempfile.TemporaryDirectory() as folder, service() as stack:
        write_csv(path := Path(folder) / "experiment.csv", units, periods, metrics)
        stack.api.upload(b"unit,arm,period,y\n1,0,1,1\n2,1,1,1\n")  # waits for the workers to start
        actions = partial(pivot_with_duckdb, path, metrics), partial(upload, stack, path)
        with peak_memory(stack) as peak:
            turns = [[seconds(action) for action in actions] for _ in range(TURNS)]
    baseline, own = map(min, zip(*turns, strict=True))
    header = ["DuckDB, seconds", "longlift", "Ratio", "Peak MiB"]
    table(f"{units:,} units × {periods} × {metrics}, best of {TURNS}", header, [[baseline, own, own / baseline, *peak]])


if __name__ == "__main__":
    main()
