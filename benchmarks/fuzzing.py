"""Requests generated from the OpenAPI document, in depth, against a throwaway service. Arguments: examples, a seed."""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.fuzzing import fuzz
from tests.support.stack import Postgres


def main(examples=300, seed=0):
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as postgres:
        run = fuzz(Path(folder), postgres, "examples,coverage,fuzzing,stateful", examples, seed)
    print(run.stdout)
    return run.returncode


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
