"""A ready dataset, as a job sees it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, quote_all
from app.ingest.shards import Manifest
from app.ingest.source import fold


@dataclass(frozen=True)
class Panel:
    id: str
    spec: DatasetSpec
    manifest: Manifest

    def metric(self, name: str) -> str:
        """The dataset's own spelling of a metric's name."""
        if found := _match(name, self.manifest.metrics):
            return found
        if _match(name, self.manifest.covariates):
            raise InvalidError(
                "unknown_metric",
                f"{quote(name)} never varies within a unit, so it was read as a covariate. To use it as a metric, "
                'upload again and list it in "metrics".',
            )
        raise InvalidError(
            "unknown_metric", f"The dataset has no metric {quote(name)}; it has {quote_all(self.manifest.metrics)}."
        )

    def covariate(self, name: str) -> str:
        if found := _match(name, self.manifest.covariates):
            return found
        raise InvalidError(
            "unknown_covariate",
            f"The dataset has no covariate {quote(name)}; it has {quote_all(self.manifest.covariates)}.",
        )

    def require(self, metric: str, periods: Iterable[int]) -> None:
        for period in periods:
            if not self.manifest.has(metric, period):
                raise InvalidError(
                    "missing_period",
                    f"The job needs period {period}, in which no unit has a value of {quote(metric)}. Upload that "
                    "period, or choose periods and metrics that do without it.",
                )

    def run_length(self, metrics: Iterable[str], last: int) -> int:
        """For how many periods, up to `last`, these metrics run without a gap."""
        length, wanted = 0, [self.metric(name) for name in metrics]
        while all(self.manifest.has(metric, last - length) for metric in wanted):
            length += 1
        return length


@dataclass(frozen=True)
class Inputs:
    """Everything stored that a job's spec refers to."""

    panel: Panel
    histories: dict[str, Panel] = field(default_factory=dict)  # by dataset id


def _match(name: str, names: Iterable[str]) -> str | None:
    return next((candidate for candidate in names if fold(candidate) == fold(name)), None)
