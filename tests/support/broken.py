"""The invented experiments in ../shared/faults.py, on which an earlier release went wrong."""

import runpy
from functools import cache

from tests.support.data import real
from tests.support.local import Dataset


@cache
def _cases():
    return runpy.run_path(str(real("../faults.py")))


def readout_of(name, **options):
    """The result, the first metric's comparison, the decision, and what is right."""
    frame, spec, job, right = _cases()[name](**options)
    result = Dataset(frame, **spec).job("readout", **job)
    return result, result.forecasts[0].comparisons[0], result.decisions[0], right
