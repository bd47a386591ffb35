"""All that is known of a ready dataset without reading its data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, quote_all, spec_field
from app.limits import MAX_LEVELS
from app.sources.columns import Covariate, Measured, Series
from app.sources.need import Population
from app.storage.manifest import Manifest
from app.storage.periods import period_days
from app.text import fold


@dataclass(frozen=True)
class Description:
    id: str
    spec: DatasetSpec
    manifest: Manifest

    @property
    def everyone(self) -> Population:
        return Population(self.id)

    @property
    def arms(self) -> list[str]:
        """The labels, the control's first."""
        return [arm.label for arm in self.manifest.arms]

    @property
    def holds_readings(self) -> bool:
        return self.spec.layout == "snapshots"

    @property
    def period_days(self) -> float | None:
        return period_days(self.spec, self.manifest)

    def metric(self, name: str) -> str:
        """The dataset's own spelling of a metric's name."""
        if found := _match(name, self.manifest.metrics):
            return found
        if _match(name, self.manifest.covariates):
            raise InvalidError(
                "unknown_metric",
                f"{quote(name)} never varies within a unit, so it was read as a covariate. To use it as a metric, "
                f"upload again and list it in {spec_field('metrics')}.",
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

    def any_key(self, metric: str) -> str:
        """Where a dataset of sums has the number of units in which a metric is not zero."""
        if self.manifest.summed and metric in self.manifest.summed.any_keys:
            return self.manifest.summed.any_keys[metric]
        raise InvalidError(
            "needs_unit_rows",
            f"Sums do not show how many units had any {quote(metric)}. Count them in the query, in a column "
            f"{quote(f'any_{metric}')}: `longlift sql --any`.",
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

    def levels(self, covariate: str) -> list[str]:
        levels = self.manifest.covariates[covariate].levels
        if levels is None:
            raise InvalidError(
                "too_many_levels", f"The covariate {quote(covariate)} has over {MAX_LEVELS} values. Group them first."
            )
        return list(dict.fromkeys(levels.values()))

    def regressors(self, covariate: str) -> list[Covariate]:
        """A number as it is; a category as one indicator per level."""
        if self.manifest.covariates[covariate].numeric:
            return [Covariate(covariate)]
        return [Covariate(covariate, level) for level in self.levels(covariate)]

    def strata_levels(self, covariate: str) -> list[str]:
        return [*self.levels(covariate), *(["(blank)"] if self.manifest.covariates[covariate].missing else [])]

    def combinations(self, covariates: Iterable[str]) -> int:
        return math.prod(len(self.strata_levels(covariate)) for covariate in covariates)

    def blanks(self, column: Measured) -> int:
        """In the file, whatever is then made of them."""
        if isinstance(column, Series):
            return sum(self.manifest.missing(metric, column.period) for metric in column.metrics)
        return self.manifest.covariates[column.covariate].missing

    def complete_in(self, columns: Iterable[Measured]) -> Population:
        """The units that have every one of some values."""
        bare = (column.bare if isinstance(column, Series) else column for column in columns if self.blanks(column))
        return Population(self.id, tuple(sorted(set(bare), key=repr)))


def _match(name: str, names: Iterable[str]) -> str | None:
    return next((candidate for candidate in names if fold(candidate) == fold(name)), None)
