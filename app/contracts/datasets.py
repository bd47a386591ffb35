"""Datasets: how to read a file, and what was found in it."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from app.contracts.base import Name, Reply, Spec
from app.errors import Notice

DatasetStatus = Literal["ingesting", "ready", "failed"]


def _as_label(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int) else value


class DatasetSpec(Spec):
    """Every field is optional. Column names and labels match in any letter case."""

    name: Name | None = None
    experiment: Name | None = None
    """The platform's key for the experiment, shared by its successive uploads."""
    layout: Literal["long"] = "long"
    unit: Name = "unit"
    arm: Name = "arm"
    period: Name = "period"
    control: Annotated[Name, BeforeValidator(_as_label)] | None = None
    """The control arm's label. Default: `control` or `0`."""
    metrics: list[Name] | None = Field(None, min_length=1)
    """Default: every numeric column that varies within a unit."""
    covariates: list[Name] | None = None
    """Default: every column that never varies within a unit."""
    allocation: dict[Name, Annotated[float, Field(gt=0, le=1e15)]] | None = None
    """Planned share by arm, for the sample-ratio test."""
    absent: Literal["zero", "missing"] = "zero"
    """What a unit with no row in a period has. A blank cell is always missing."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: the one that the file's numbers show."""
    encoding: Name | None = None
    """Default: by byte-order mark, else UTF-8, else cp1252."""


class Periods(Reply):
    first: int
    last: int


class Dataset(Reply):
    id: str
    status: DatasetStatus
    progress: float
    name: str | None
    experiment: str | None
    units: int | None = None
    arms: dict[str, int] = Field(default_factory=dict)
    """Units by arm."""
    control: str | None = None
    periods: Periods | None = None
    metrics: list[str] = Field(default_factory=list)
    covariates: list[str] = Field(default_factory=list)
    warnings: list[Notice] = Field(default_factory=list)
    error: Notice | None
    spec: DatasetSpec
    created_at: datetime
