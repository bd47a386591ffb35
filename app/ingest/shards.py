"""The stored form of a dataset: a manifest, and shards of one compressed Arrow column per blob.

Released formats must stay readable. A change here takes a new `format` number and a reader for the old.
"""

from collections.abc import Iterable
from typing import Literal

import pyarrow as pa
from pydantic import BaseModel

from app.errors import Notice
from app.ingest import arrow
from app.ingest.arrow import Column
from app.steps import Store


class Shard(BaseModel):
    folder: str
    units: int
    lowest: float  # its smallest unit hash as a fraction; a sample by hash skips the later shards


class ArmInfo(BaseModel):
    label: str
    key: str  # as the shards spell it
    units: int


class MetricInfo(BaseModel):
    key: str
    # By period, from the first. `recorded` counts values in the file, so not an absent row's zero.
    recorded: list[int]
    missing: list[int]
    mean: list[float]


class CovariateInfo(BaseModel):
    key: str
    numeric: bool
    levels: dict[str, str] | None  # stored value to label; None for a number with very many values
    missing: int
    mean: float


class Doubt(BaseModel):
    """A warning that concerns only the jobs that use one of some metrics, and one of some periods."""

    notice: Notice
    metrics: list[str] = []  # none for any
    periods: list[int] = []  # none for any

    def concerns(self, metrics: Iterable[str], first: int, last: int) -> bool:
        in_metrics = not self.metrics or not set(self.metrics).isdisjoint(metrics)
        return in_metrics and (not self.periods or any(first <= period <= last for period in self.periods))


class Summed(BaseModel):
    """What a dataset of sums by bucket has besides. Its other counts are of real units."""

    any_keys: dict[str, str]  # by metric: the key of the count of units in which it is not zero
    units_vary: bool  # then each period's `units` is stored
    split_dispersion: float | None  # of the arms' sizes, where clusters that cannot be counted were randomised


class Manifest(BaseModel):
    format: Literal[1] = 1
    shards: list[Shard]
    arms: list[ArmInfo]  # the control first
    clustered: bool
    first: int
    last: int
    metrics: dict[str, MetricInfo]
    covariates: dict[str, CovariateInfo]
    zero_filled: list[int]  # by period: absent rows that count as zero
    warnings: list[Notice]
    strata: list[str] = []  # covariates within whose levels the arms were randomised
    entry_cohort: str | None = None  # the one of them that is a ramp's cohorts; its levels sort by time
    doubts: list[Doubt] = []
    on_request: list[str] = []  # metrics that are surrogates only in a job that names them
    experiments: list[str] = []  # as a file of snapshots names them; several make it a history
    unreached: list[int] = []  # by period, where units entered late: those that the data do not cover in it
    summed: Summed | None = None

    @property
    def units(self) -> int:
        return sum(arm.units for arm in self.arms)

    def has(self, metric: str, period: int) -> bool:
        return self.first <= period <= self.last and self.metrics[metric].recorded[period - self.first] > 0

    def unreached_in(self, period: int) -> int:
        return self.unreached[period - self.first] if self.unreached else 0

    def missing(self, metric: str, period: int) -> int:
        return self.metrics[metric].missing[period - self.first] if self.has(metric, period) else self.units


def series_name(key: str, period: int) -> str:
    return f"{key}@{period}"


def dump_column(column: Column) -> bytes:
    return arrow.dump(pa.table({"values": column}), "zstd")


def read_columns(store: Store, shard: Shard, names: Iterable[str]) -> dict[str, Column]:
    return {name: arrow.load(data)["values"].combine_chunks() for name, data in store.get(shard.folder, names).items()}
