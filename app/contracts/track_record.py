"""Past forecasts beside what came of them."""

from datetime import datetime

from app.contracts.base import Figure, Reply
from app.contracts.results import Interval, Level
from app.contracts.specs import Ratio, Share
from app.errors import Notice


class Outcome(Interval):
    """One period of one forecast, and the effect that the data later showed."""

    job_id: str
    """Of a `forecast` or a `readout`."""
    forecast_at: datetime
    outcome: str | Ratio | Share
    model: str
    arm: str
    observed_periods: int
    verdict: Level
    level: float
    period: int
    actual: Figure
    actual_std_error: Figure
    actual_dataset_id: str
    hit: bool
    """Whether the interval holds `actual`, once it is widened for the noise in `actual`."""


class TrackRecord(Reply):
    experiment: str
    items: list[Outcome]
    """The newest forecast first. Segments are not scored."""
    next_cursor: None = None
    hits: int
    hit_rate: float | None
    """Null until an upload reaches a period that was forecast."""
    warnings: list[Notice]
