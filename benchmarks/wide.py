"""`auto` on a wide window, through the embedded service, against one XᵀX of the same columns on every core."""

import tempfile
from pathlib import Path

from benchmarks.common import service, table
from benchmarks.speed import peak_memory, seconds, upload, write_csv

UNITS, PERIODS, METRICS, HORIZON = 100_000, 28, 20, 90


def main():
    with tempfile.TemporaryDirectory() as folder, service() as stack:
        path = Path(folder) / "experiment.csv"
        columns = write_csv(path, UNITS, PERIODS, METRICS).reshape(UNITS, -1).astype(float)
        dataset = upload(stack, path)
        baseline = seconds(lambda: columns.T @ columns, 5)
        with peak_memory(stack) as peak:
            own = seconds(lambda: stack.api.analyse(dataset, outcome="m0", model="auto", horizon=HORIZON), 3)
    title = f"{UNITS:,} units × {PERIODS} × {METRICS}, horizon {HORIZON}"
    table(title, ["XᵀX, seconds", "longlift", "Ratio", "Peak MiB"], [[baseline, own, own / baseline, *peak]])


if __name__ == "__main__":
    main()
