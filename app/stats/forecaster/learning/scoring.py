"""Scores a prior on experiments that were left out of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.blend import blend
from app.stats.forecaster.candidates import past_experiments
from app.stats.forecaster.learning.sampler import Learner
from app.stats.forecaster.learning.series import PastLifts
from app.stats.inference.distribution import Distribution

LEVEL, MOST_FOLDS = 0.95, 40
NEAREST_HORIZON = 1.25  # In cut-offs. A nearer one would be too easy.


@dataclass(frozen=True)
class Score:
    """Of forecasts of the last lift. An early winner is one whose early reading was significantly above zero."""

    method: str
    forecasts: int
    error: float
    interval_score: float
    coverage: float
    early_winners: int
    coverage_of_early_winners: float


def with_priors_left_out(
    learner: Learner, series: Sequence[PastLifts], report: Callable[[float], None]
) -> Iterator[tuple[PastLifts, LearntPrior]]:
    """Whole experiments are left out, as one experiment's arms and metrics move together."""
    names = sorted({each.experiment for each in series})
    folds = [names[start::MOST_FOLDS] for start in range(min(MOST_FOLDS, len(names)))]
    for number, fold in enumerate(folds):
        report(number / len(folds))
        learnt = LearntPrior(learner.beliefs(without=fold))
        yield from ((each, learnt) for each in series if each.experiment in fold)


def final_lift(prior: LearntPrior, early: PastLifts, horizon: int, pairs: int) -> Distribution:
    mixed = blend(early.observe(horizon, prior), [past_experiments.candidate], 0, pairs)
    assert mixed
    return mixed.posterior.lift(-1)


def score_left_out(
    learner: Learner, series: Sequence[PastLifts], cut_offs: Sequence[int], report: Callable[[float], None]
) -> list[Score]:
    vague, rows = LearntPrior.vague(), []
    for whole, learnt in with_priors_left_out(learner, series, report):
        for early in map(whole.until, cut_offs):
            if len(early) and whole.periods[-1] >= NEAREST_HORIZON * early.periods[-1]:
                reading, margin = early.lifts[-1], ndtri((1 + LEVEL) / 2) * early.std[-1]
                forecasts = [_forecast(prior, early, whole) for prior in (learnt, vague)]
                forecasts.append((reading, reading - margin, reading + margin))
                rows.append((np.array(forecasts) - whole.lifts[-1], reading > margin))
    if not rows:
        return []
    (error, lower, upper), winners = np.array([row for row, _ in rows]).T, np.array([won for _, won in rows])
    miss = np.maximum(lower, -upper).clip(0)
    return [
        Score(
            method,
            len(rows),
            np.abs(error[index]).mean(),
            (upper - lower + 2 / (1 - LEVEL) * miss)[index].mean(),
            (miss[index] == 0).mean(),
            int(winners.sum()),
            (miss[index, winners] == 0).mean() if winners.any() else np.nan,
        )
        for index, method in enumerate(("prior", "no_prior", "early_reading"))
    ]


def _forecast(prior: LearntPrior, early: PastLifts, whole: PastLifts) -> tuple[float, float, float]:
    """The last lift as it will be seen. A reading's posterior has its noise already."""
    lift = final_lift(prior, early, whole.periods[-1], c.PAIRS // 2)
    lower, upper = np.hypot(np.array(lift.interval(LEVEL)) - lift.mean, 0 if whole.readings else 2 * whole.std[-1])
    return float(lift.mean), float(lift.mean - lower), float(lift.mean + upper)
