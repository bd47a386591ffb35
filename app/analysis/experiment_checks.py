"""What is checked of the experiment as a whole, whatever the model: its split, and the units that it loses."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from app.errors import Notice, quote, quote_all, spec_field
from app.sources.columns import AnyBlank, Measured, Series
from app.sources.description import Description
from app.sources.need import Count, Need, Population, Profile
from app.sources.summary import Summary
from app.stats.checks.attrition import attrition
from app.stats.checks.balance import NOTHING_TO_COMPARE, balance
from app.stats.checks.base import Check
from app.stats.checks.sample_ratio import Split, sample_ratio, unchecked
from app.stats.checks.shares import shares_p_value
from app.stats.data.profiles import ColumnSummary
from app.text import fold

BALANCE_PERIODS = 12
SHARES_LEVEL = 0.001


@dataclass(frozen=True)
class ExperimentChecks:
    everyone: Population  # within the job's strata
    needed: tuple[Measured, ...]  # a unit that lacks one of these counts as lost

    def need(self, dataset: Description) -> Need:
        by_covariate = map(Count, self._by_covariate(dataset).values())
        return Need.of([Count(self.everyone), *by_covariate, self._lost])

    def sample_ratio(self, dataset: Description, summary: Summary) -> Check:
        return sample_ratio(self._split(dataset, summary))

    def attrition(self, dataset: Description, summary: Summary, arm: int) -> Check:
        if self._lost:
            control, treated = summary.compared(self._lost, arm)
        else:
            control, treated = (ColumnSummary.of_complete(dataset.manifest.arms[each].units) for each in (0, arm))
        return attrition((dataset.arms[0], dataset.arms[arm]), control, treated)

    def before_treatment(self, dataset: Description, metrics: tuple[str, ...]) -> Profile | None:
        """The covariates that are not strata, and the metrics' latest pre-periods."""
        manifest, periods = dataset.manifest, range(1 - BALANCE_PERIODS, 1)
        columns: list[Measured] = [Series(name, p) for name in metrics for p in periods if manifest.has(name, p)]
        for name in manifest.covariates:
            if name not in self.everyone.strata:
                columns += dataset.regressors(name)
        return Profile(self.everyone, tuple(columns)) if columns else None

    def balance(self, profile: Profile | None, summary: Summary, arm: int) -> Check:
        if profile is None:
            return NOTHING_TO_COMPARE
        return balance([column.label for column in profile.columns], *summary.compared(profile, arm))

    def notices(self, dataset: Description, summary: Summary) -> list[Notice]:
        return [*unchecked(self._split(dataset, summary)), *self._unequal_shares(dataset, summary)]

    @property
    def _lost(self) -> Profile | None:
        return Profile(self.everyone, (AnyBlank(self.needed),)) if self.needed else None

    def _split(self, dataset: Description, summary: Summary) -> Split:
        """Of all that was randomised, whether or not its values are complete."""
        manifest, strata = dataset.manifest, self.everyone.strata
        census, dispersion = summary.census(self.everyone), _dispersion(dataset)
        counts = census.units if dispersion else census.clusters
        levels = [[f"{quote(name)} = {quote(level)}" for level in dataset.strata_levels(name)] for name in strata]
        labels = [", ".join(each) for each in product(*levels)]
        used = np.flatnonzero(counts.any(axis=0))
        shares = {fold(label): share for label, share in (dataset.spec.allocation or {}).items()}
        return Split(
            dataset.arms,
            [labels[index] for index in used],
            counts[:, used],
            [shares[arm.key] for arm in manifest.arms] if shares else None,
            "clusters" if manifest.clustered and not dispersion else "units",
            cohorts=used % len(levels[strata.index(manifest.entry_cohort)]) if manifest.entry_cohort else None,
            dispersion=dispersion or 1,
        )

    def _by_covariate(self, dataset: Description) -> dict[str, Population]:
        """The covariates that could have been strata, and were not named as such."""
        return {
            name: replace(self.everyone, divided_by=(name,))
            for name, info in dataset.manifest.covariates.items()
            if info.levels and name not in self.everyone.strata
        }

    def _unequal_shares(self, dataset: Description, summary: Summary) -> list[Notice]:
        populations, unequal = self._by_covariate(dataset), []
        for name, population in populations.items():
            census = summary.census(population, may_split_clusters=True)
            counts = census.units / dispersion if (dispersion := _dispersion(dataset)) else census.clusters
            counts = counts.reshape(len(dataset.arms), -1, len(dataset.strata_levels(name)))
            if not census.splits_clusters and shares_p_value(counts) < SHARES_LEVEL / len(populations):
                unequal.append(name)
        message = (
            f"The arms' shares differ between the levels of {quote_all(unequal)}, by far more than chance, so the "
            "effects mix the treatment with those differences. If the arms were randomised within those levels, name "
            f"the column in {spec_field('strata')}. If not, assignment or logging is at fault, or the treatment "
            "changed that column."
        )
        return [Notice("unequal_shares", message)] if unequal else []


def _dispersion(dataset: Description) -> float | None:
    return dataset.manifest.summed.split_dispersion if dataset.manifest.summed else None
