"""What a command gets back, from the service or from its own process."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.errors import Notice
from app.report.terms import PLAIN, Terms

Files = Mapping[str, list[Path]]  # by the upload's field


@dataclass(frozen=True)
class Stored:
    """A dataset that is ready."""

    id: str
    variables: tuple[str, ...] = ()  # its metrics and covariates
    warnings: tuple[Notice, ...] = ()
    terms: Terms = PLAIN


@dataclass(frozen=True)
class Answer:
    job_id: str
    result: dict[str, Any]
    report: bytes
