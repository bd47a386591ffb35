"""The datasets and the prior that a job's spec refers to."""

from dataclasses import dataclass, field

from app.sources import open_source
from app.sources.description import Description
from app.sources.need import Need
from app.sources.summary import Summary
from app.stats.forecaster.beliefs import LearntPrior
from app.steps import Executor


@dataclass(frozen=True)
class Inputs:
    dataset: Description
    histories: dict[str, Description] = field(default_factory=dict)  # by dataset id
    prior: LearntPrior | None = None

    def summarise(self, need: Need, executor: Executor, label: str = "") -> Summary:
        """Each dataset's source answers its part of the need."""
        summary = Summary()
        for dataset in ({self.dataset.id: self.dataset} | self.histories).values():
            summary += open_source(dataset).summarise(need.from_dataset(dataset.id), executor, f"{label} {dataset.id}")
        return summary
