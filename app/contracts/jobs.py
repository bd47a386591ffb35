"""Jobs and their artifacts."""

from datetime import datetime
from typing import Any, Literal

from app.contracts.base import Reply, Team
from app.errors import Notice

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobKind = Literal["forecast", "backtest", "assumption_tests", "sensitivity", "plan", "learn", "readout", "design"]


class Job(Reply):
    id: str
    kind: JobKind
    dataset_id: str
    experiment: str | None = None
    """Its dataset's."""
    team: Team = None
    """Of the key that made it."""
    status: JobStatus
    progress: float
    stage: str | None
    """What the job is doing, for people to read."""
    attempts: int
    spec: dict[str, Any]
    """The job's spec, with its defaults filled in, except those that differ between its models or its metrics."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: Notice | None
    callback_status: Literal["pending", "delivered", "failed"] | None
    """Null without a `callback_url`."""


class Artifact(Reply):
    name: str
    media_type: str
    url: str
