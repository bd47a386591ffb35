"""What the benchmarks share. Run each from the project's root: `.venv/bin/python -m benchmarks.NAME`."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.support.stack import Stack


@contextmanager
def service(**options):
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder), **options) as stack:
        yield stack


def in_parallel(function, items):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, items, chunksize=4))


def table(title, header, rows):
    """Markdown, ready for the docs."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
