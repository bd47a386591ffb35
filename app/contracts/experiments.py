"""Experiments: the uploads and jobs that share a key."""

from datetime import datetime
from typing import Literal

from app.contracts.base import Reply, Team
from app.contracts.specs import Ratio, Share


class LatestForecast(Reply):
    outcome: str | Ratio | Share
    job_id: str
    kind: Literal["forecast", "readout"]
    metric_index: int | None
    """Its place in a readout's `forecasts`; null for a `forecast` job."""
    dataset_id: str
    observed_periods: int
    horizon: int
    created_at: datetime


class Experiment(Reply):
    key: str
    team: Team = None
    """Of its uploads."""
    latest_dataset_id: str | None
    """The newest upload that is ready; null if none is, or all were deleted."""
    latest_readout_id: str | None
    """The newest `readout` job that succeeded."""
    forecasts: list[LatestForecast]
    """For each outcome, the newest that succeeded, whether alone or in a readout. The newest first."""
