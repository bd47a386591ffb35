"""What a command gets back, from the service or from its own process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from app.contracts.datasets import DatasetSpec
from app.errors import Notice

Files = Mapping[str, list[Path]]  # by the upload's field


@dataclass(frozen=True)
class Stored:
    """A dataset that is ready."""

    id: str
    spec: DatasetSpec = field(default_factory=DatasetSpec)
    variables: tuple[str, ...] = ()  # its metrics and covariates
    arms: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Answer:
    job_id: str
    result: dict[str, Any]
    report: bytes
