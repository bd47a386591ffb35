"""The stored form of a dataset of snapshots."""

from typing import NamedTuple

from app.errors import quote

# The stored table has a row per `Reading`, in the order of experiment, arm (the control first), metric and period.
FOLDER, NAME = "shard/readings", "readings"


class Reading(NamedTuple):
    experiment: str
    arm: str
    metric: str
    period: int
    units: float
    mean: float
    variance: float

    @property
    def label(self) -> str:
        experiment = f"experiment {quote(self.experiment)}, " if self.experiment else ""
        return f"{experiment}arm {quote(self.arm)}, {quote(self.metric)}, period {self.period}"
