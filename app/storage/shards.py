"""A shard holds some of a dataset's units, as one compressed Arrow column per blob."""

from collections.abc import Iterable

import pyarrow as pa

from app.steps import Store
from app.storage import arrow
from app.storage.arrow import Column
from app.storage.manifest import Shard


def series_name(key: str, period: int) -> str:
    return f"{key}@{period}"


def dump_column(column: Column) -> bytes:
    return arrow.dump(pa.table({"values": column}), "zstd")


def read_columns(store: Store, shard: Shard, names: Iterable[str]) -> dict[str, Column]:
    return {name: arrow.load(data)["values"].combine_chunks() for name, data in store.get(shard.folder, names).items()}


# The buckets that share their covariates and periods: a random split of like units.
COHORT = "cohort"

# The column that holds the number of units in each bucket.
UNITS = "units"

SHARD_FOLDERS = "shard/"
