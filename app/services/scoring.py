"""Scores a forecast against what a dataset later showed, for the track record and for a command's own report."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from app.analysis.actuals import measure_actuals
from app.contracts.results import ForecastResult
from app.contracts.track_record import Outcome
from app.errors import LongliftError
from app.sources.description import Description
from app.stats.checks.hits import is_hit
from app.steps import Executor
from app.text import fold

Effects = dict[str, list[list[float] | None]]  # by arm: each period's effect and standard error


def later_effects(executor: Executor, dataset: Description, strata: Sequence[str], result: ForecastResult) -> Effects:
    """Measure each arm's effects. There are none if the dataset has another control, or lacks the later periods."""
    control, *arms = dataset.manifest.arms
    last = min(dataset.manifest.last, result.horizon)
    if last <= result.observed_periods or control.key != fold(result.comparisons[0].control):
        return {}
    if result.of_readings != dataset.holds_readings:  # a reading is no period's own effect
        return {}
    try:
        actuals = measure_actuals(executor, dataset, result.outcome, last, result.caps, strata)
    except LongliftError:
        return {}
    effects = {
        arm.key: [pair.tolist() if np.isfinite(pair).all() else None for pair in np.c_[own.effect, own.std_error]]
        for arm, own in zip(arms, actuals, strict=True)
    }
    later = (effects.get(fold(each.arm), [])[result.observed_periods :] for each in result.comparisons)
    return effects if any(map(any, later)) else {}


def scored(
    job_id: str, made_at: datetime, result: ForecastResult, effects: Effects, dataset_id: str
) -> Iterator[Outcome]:
    """Yield each forecast period for which the dataset showed an effect."""
    for comparison in (each for each in result.comparisons if each.segment is None):
        later = zip(comparison.effects, effects.get(fold(comparison.arm), ()), strict=False)
        for effect, seen in list(later)[result.observed_periods :]:
            if seen:
                noise = 0 if result.of_readings else seen[1]  # a reading's interval has its noise already
                yield Outcome(
                    **effect.model_dump(include={"period", "estimate", "lower", "upper"}),
                    **result.model_dump(include={"outcome", "model", "observed_periods", "level"}),
                    job_id=job_id,
                    forecast_at=made_at,
                    arm=comparison.arm,
                    verdict=comparison.verdict.level,
                    actual=seen[0],
                    actual_std_error=seen[1],
                    actual_dataset_id=dataset_id,
                    hit=is_hit(effect.estimate, effect.lower, effect.upper, result.level, seen[0], noise),
                )
