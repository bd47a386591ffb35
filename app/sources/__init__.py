"""A stored dataset in, summaries out."""

from typing import Protocol

from app.sources.description import Description
from app.sources.need import Need
from app.sources.snapshots import SnapshotSource
from app.sources.summary import Summary
from app.sources.summed import SummedSource
from app.sources.units import UnitSource
from app.steps import Executor


class Source(Protocol):
    def summarise(self, need: Need, executor: Executor, label: str) -> Summary:
        """The only way to the data. A source refuses what it cannot give. `label` tells one job's needs apart."""


def open_source(dataset: Description) -> Source:
    if dataset.holds_readings:
        return SnapshotSource(dataset)
    return SummedSource(dataset) if dataset.manifest.summed else UnitSource(dataset)
