"""What a report is about."""

from dataclasses import dataclass, field
from typing import Any

from app.contracts.jobs import Job
from app.contracts.track_record import Outcome
from app.report.terms import PLAIN, Terms


@dataclass(frozen=True)
class Subject:
    job: Job
    result: Any  # of the job's kind
    dataset_name: str | None = None
    outcomes: list[Outcome] = field(default_factory=list)  # of a forecast, as far as the data have reached
    actuals_by_metric: list[list[Outcome]] = field(default_factory=list)  # the same, for each metric of a readout
    terms: Terms = PLAIN
