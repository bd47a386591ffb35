"""How an experiment's forecasts moved from one upload to the next."""

from collections.abc import Iterable
from dataclasses import dataclass

from app.contracts.jobs import Job
from app.contracts.results import Comparison, ForecastResult, Interval, ReadoutResult
from app.contracts.specs import outcome_name
from app.report.figures import is_whole


@dataclass(frozen=True)
class Step:
    job: Job
    forecast: ForecastResult
    comparison: Comparison

    @property
    def lift(self) -> Interval | None:
        relative = self.comparison.effects[-1].relative
        return relative if relative and is_whole(relative) else None


@dataclass(frozen=True)
class Movement:
    """One outcome in one arm at one horizon, the oldest upload first."""

    outcome: str
    arm: str
    horizon: int
    steps: list[Step]

    def place(self, lift: float) -> float:
        """Place a lift, in per cent, on an axis that holds zero and every interval."""
        ends = [0, *(end or 0 for step in self.steps if step.lift for end in (step.lift.lower, step.lift.upper))]
        return round(100 * (lift - min(ends)) / (max(ends) - min(ends) or 1), 1)


def movements(newest_first: Iterable[tuple[Job, ForecastResult | ReadoutResult]]) -> list[Movement]:
    """Of several forecasts from the same periods of the same upload, the newest stands."""
    found: dict[tuple[str, str, int], dict[tuple[str, int], Step]] = {}
    for job, result in newest_first:
        for forecast in result.forecasts if isinstance(result, ReadoutResult) else [result]:
            for comparison in forecast.comparisons:
                if comparison.segment is None and comparison.effects:
                    steps = found.setdefault((outcome_name(forecast.outcome), comparison.arm, forecast.horizon), {})
                    steps.setdefault((job.dataset_id, forecast.observed_periods), Step(job, forecast, comparison))
    return [Movement(*subject, [steps[key] for key in sorted(steps)]) for subject, steps in found.items()]
