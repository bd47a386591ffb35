"""The effects that a dataset shows in each period, to score forecasts against."""

from collections.abc import Sequence

import numpy as np

from app.analysis.plan import outcome_of
from app.contracts.specs import Ratio
from app.ingest.source import fold
from app.sources import open_source
from app.sources.columns import Series
from app.sources.description import Description
from app.sources.need import Need, Population, Profile
from app.sources.summary import Summary
from app.stats.scoring import Actuals, actual_effects
from app.steps import Executor


def outcome_profile(
    dataset: Description, population: Population, outcome: tuple[str, ...], horizon: int, caps: dict[str, float]
) -> Profile:
    """Among the population, the units with a value in each period."""
    periods = [p for p in range(1, horizon + 1) if all(dataset.manifest.has(name, p) for name in outcome)]
    caps = {fold(name): cap for name, cap in caps.items()}
    partners = dict(zip(outcome, reversed(outcome), strict=True)) if len(outcome) == 2 else {}
    columns = (Series(name, p, caps.get(fold(name)), partner=partners.get(name)) for name in outcome for p in periods)
    return Profile(population, tuple(columns), bucketed=True)


def actuals_by_arm(profile: Profile, summary: Summary, horizon: int) -> list[Actuals]:
    """For each treated arm, in periods 1 to `horizon`."""
    series = [column for column in profile.columns if isinstance(column, Series)]
    positions = np.unique([column.period - 1 for column in series])
    control, *others = summary.profile(profile)
    found = []
    for treated in others:
        seen = actual_effects(control, treated, ratio=len(series) > len(positions))
        effect, std_error = np.full((2, horizon), np.nan)
        effect[positions], std_error[positions] = seen.effect, seen.std_error
        found.append(Actuals(effect, std_error))
    return found


def measure_actuals(
    executor: Executor,
    dataset: Description,
    outcome: str | Ratio,
    horizon: int,
    caps: dict[str, float],
    strata: Sequence[str] = (),
) -> list[Actuals]:
    """Among all the units."""
    profile = outcome_profile(dataset, dataset.everyone, outcome_of(dataset, outcome), horizon, caps)
    if not profile.columns:
        return [Actuals(*np.full((2, horizon), np.nan)) for _ in dataset.arms[1:]]
    return actuals_by_arm(profile, open_source(dataset).summarise(Need.of([profile]), executor, "actuals"), horizon)
