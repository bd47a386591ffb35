"""The manifest, which says what a stored dataset holds and where.

Released formats must stay readable. A new field needs a default, and any other change takes a new `format` number.
"""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel

from app.errors import Notice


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


class Billed(BaseModel):
    """The metric that holds subscribers' payments."""

    metric: str
    plans: dict[str, str]  # by interval: the key of the series that holds its payments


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
    billed: Billed | None = None
    period_days: float | None = None  # read it with `period_days()`, which also serves datasets of earlier releases

    @property
    def units(self) -> int:
        return sum(arm.units for arm in self.arms)

    def has(self, metric: str, period: int) -> bool:
        return self.first <= period <= self.last and self.metrics[metric].recorded[period - self.first] > 0

    def unreached_in(self, period: int) -> int:
        return self.unreached[period - self.first] if self.unreached else 0

    def missing(self, metric: str, period: int) -> int:
        return self.metrics[metric].missing[period - self.first] if self.has(metric, period) else self.units
