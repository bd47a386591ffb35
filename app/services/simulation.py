"""A simulated experiment as a long-layout file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from app.simulate.experiment import Experiment
from app.storage.arrow import Table

UNITS_AT_ONCE = 50_000


def long_tables(experiment: Experiment) -> Iterator[Table]:
    first_unit = 0
    for arm, panel in (("control", experiment.control), ("treatment", experiment.treated)):
        for values in np.split(panel, range(UNITS_AT_ONCE, len(panel), UNITS_AT_ONCE)):
            units, periods, _ = values.shape
            unit = np.repeat(first_unit + np.arange(units), periods)
            keys = {
                "unit": unit + 1,
                "arm": pa.repeat(arm, len(unit)),
                "period": np.tile(experiment.first_period + np.arange(periods), units),
            }
            metrics = {name: values[:, :, index].ravel() for index, name in enumerate(experiment.metrics)}
            yield pa.table(keys | metrics | {name: column[unit] for name, column in experiment.covariates.items()})
            first_unit += units


def write_experiment(experiment: Experiment, path: Path) -> None:
    """Write Parquet if the name says so, else CSV."""
    tables = long_tables(experiment)
    first = next(tables)
    if path.suffix == ".parquet":
        writer = pyarrow.parquet.ParquetWriter(path, first.schema)
    else:
        plain = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
        writer = pyarrow.csv.CSVWriter(path, first.schema, write_options=plain)
    with writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
