"""`longlift forecast` on a small file, start to end, against importing the libraries that a service needs."""

import os
import resource
import subprocess
import sys
import tempfile
import time

from benchmarks.common import table
from tests.support.data import real
from tests.support.stack import LONGLIFT

RUNS = 7
OPTIONS = "--control barley --outcome protein --observed-periods 6 --horizon 19"
COMMANDS = {
    "Importing FastAPI, PyArrow, scipy.special and SQLAlchemy": [
        sys.executable,
        "-c",
        "import fastapi, pyarrow, scipy.special, sqlalchemy",
    ],
    "longlift forecast milk.csv": [LONGLIFT, "forecast", real("milk.csv"), *OPTIONS.split()],
}


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command, folder):
    """Both get compiled bytecode, as an install has, whatever this environment says about writing it."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    began, spent = time.perf_counter(), cpu_seconds()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began, cpu_seconds() - spent


def main():
    with tempfile.TemporaryDirectory() as folder:
        # They take turns, so that other work on the machine falls on both. The first turn compiles.
        _, *turns = ([timed(command, folder) for command in COMMANDS.values()] for _ in range(1 + RUNS))
    best = [[min(times) for times in zip(*own, strict=True)] for own in zip(*turns, strict=True)]
    rows = [
        [name, wall, wall / best[0][0], cpu, cpu / best[0][1]] for name, (wall, cpu) in zip(COMMANDS, best, strict=True)
    ]
    table(f"Best of {RUNS} runs", ["Command", "Seconds", "Ratio", "CPU seconds", "Ratio"], rows)


if __name__ == "__main__":
    main()
