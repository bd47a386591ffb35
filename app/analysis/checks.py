"""The checks of the experiment as a whole: what each needs, and its finding from the summary."""

from app.ingest.source import fold
from app.sources.columns import AnyBlank, Measured, Series
from app.sources.description import Description
from app.sources.need import Count, Need, Population, Profile
from app.sources.summary import Summary
from app.stats.checks.attrition import attrition
from app.stats.checks.balance import NOTHING_TO_COMPARE, balance
from app.stats.checks.base import Check
from app.stats.checks.sample_ratio import sample_ratio
from app.stats.checks.summary import ColumnSummary

BALANCE_PERIODS = 12


def verdict_need(dataset: Description, population: Population) -> Need:
    """For the two checks that any forecast's verdict includes: the sample ratio and attrition."""
    return Need.of([Count(dataset.everyone), _incomplete_units(dataset, population)])


def check_sample_ratio(dataset: Description, summary: Summary) -> Check:
    """Of all that was randomised, whether or not its values are complete."""
    arms, planned = dataset.manifest.arms, dataset.spec.allocation
    counts = summary.census(dataset.everyone).clusters.sum(axis=1)
    shares = {fold(label): share for label, share in (planned or {}).items()}
    return sample_ratio(
        {arm.label: int(count) for arm, count in zip(arms, counts, strict=True)},
        [shares[arm.key] for arm in arms] if planned else None,
        "clusters" if dataset.manifest.clustered else "units",
    )


def _incomplete_units(dataset: Description, population: Population) -> Profile | None:
    return Profile(dataset.everyone, (AnyBlank(population.required),)) if population.required else None


def check_attrition(dataset: Description, population: Population, summary: Summary, arm: int) -> Check:
    if profile := _incomplete_units(dataset, population):
        arms = summary.profile(profile)
    else:
        arms = [ColumnSummary.of_complete(each.units) for each in dataset.manifest.arms]
    return attrition((dataset.arms[0], dataset.arms[arm]), arms[0], arms[arm])


def before_treatment(dataset: Description, metrics: tuple[str, ...]) -> Profile | None:
    """All of the dataset's covariates, and the metrics' latest pre-periods."""
    manifest, periods = dataset.manifest, range(1 - BALANCE_PERIODS, 1)
    columns: list[Measured] = [
        Series(name, period) for name in metrics for period in periods if manifest.has(name, period)
    ]
    columns += [column for name in manifest.covariates for column in dataset.regressors(name)]
    return Profile(dataset.everyone, tuple(columns)) if columns else None


def check_balance(profile: Profile | None, summary: Summary, arm: int) -> Check:
    if profile is None:
        return NOTHING_TO_COMPARE
    arms = summary.profile(profile)
    return balance([column.label for column in profile.columns], arms[0], arms[arm])
