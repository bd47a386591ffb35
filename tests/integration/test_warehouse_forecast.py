"""The query's output forecasts as the units' rows do."""

import json
import shlex

import numpy as np
import pytest

from tests.integration.test_manual import blocks, shell
from tests.support.data import ROOT
from tests.support.local import Dataset, figures
from tests.support.warehouses import DuckDB, events_and_exposures, longlift_sql


@pytest.mark.parametrize(
    ("spec", "options", "job"),
    [
        ({}, [], {}),
        ({"strata": ["region"]}, [], {}),
        ({"cluster": "home", "strata": ["region"]}, [], {}),
        ({}, ["--any=y"], {"outcome": {"any": "y"}}),
        (
            {},
            ["--outcome=y", "--denominator=visits"],
            {"outcome": {"numerator": "y", "denominator": "visits"}},
        ),
    ],
    ids=["late", "strata", "clusters", "any", "ratio"],
)
def test_observed_effects_equal_those_of_the_rows(spec, options, job, no_verdicts):
    spec = spec | {"layout": "events", "metrics": ["y", "visits"], "where": {"test": "a"}, "period_length": 4}
    events, exposures = events_and_exposures(1800)
    warehouse = DuckDB()
    warehouse.load("e", events)
    warehouse.load("x", exposures)
    done = longlift_sql(
        "duckdb", "--table=e", "--assignments-table=x", "--buckets=200", "--spec", json.dumps(spec), *options
    )
    advice = shlex.split(done.stderr.splitlines()[-1])
    advised = json.loads(advice[advice.index("--spec") + 1]) if "--spec" in advice else {}
    datasets = Dataset(warehouse.run(done.stdout), layout="buckets", **advised), Dataset(events, exposures, **spec)
    summed, whole = (figures(each.forecast(observed_periods=4, **job))[:4] for each in datasets)
    np.testing.assert_allclose(summed, whole, atol=1e-5)


def test_the_manuals_commands(embedded, tmp_path):
    script = "\n".join(blocks((ROOT / "docs" / "warehouse.md").read_text(), "sh"))
    shell(script.replace("longlift forecast", f"longlift forecast --url {embedded.url}"), tmp_path)
    assert "<svg" in (tmp_path / "buckets-report.html").read_text()
