"""Replays the rule on a company's past experiments: how sure it must be to ship, and what it would have earned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Array, divide
from app.stats.decision.true_lift import chance_of_no_gain, true_lift
from app.stats.forecaster import constants as c
from app.stats.forecaster.learning.sampler import Learner
from app.stats.forecaster.learning.scoring import NEAREST_HORIZON, final_lift, with_priors_left_out
from app.stats.forecaster.learning.series import PastLifts

RISKS, USUAL_RISK = (0.005, 0.01, 0.025, 0.05, 0.1, 0.2), 0.05
LOOKS = 6  # Each is nearly the same data as the last, so more would change little.
FEWEST_FAILURES = 20  # With fewer series that brought no gain, no rate of false launches can be measured.
LEAST_CHANCE = 0.65  # However few false launches that would make, the rule never ships on less.
MOST_SERIES = 300
SIGNIFICANT = float(ndtri(0.975))


@dataclass(frozen=True)
class Earnings:
    rule: str
    shipped: int
    winners: int
    winners_found: int
    false_launches: int
    earned: float
    mean_periods: float


@dataclass(frozen=True)
class Replay:
    """Each array has a row for each series. Those with a second axis have a column for each look."""

    experiments: Array
    periods: Array
    chances: Array  # Of a gain, with the series' own experiment left out of the prior.
    estimates: Array
    scores: Array  # The plain lift, in standard errors.
    lengths: Array
    last_lifts: Array
    last_scores: Array
    failed: Array  # The chance, given the last lift, that there was no true gain.

    @classmethod
    def of(cls, learner: Learner, series: Sequence[PastLifts], report: Callable[[float], None]) -> "Replay | None":
        rows = []
        for whole, prior in with_priors_left_out(learner, series[:: 1 + len(series) // MOST_SERIES], report):
            length = whole.periods[-1]
            looks = [whole.until(each) for each in np.linspace(0, length / NEAREST_HORIZON, LOOKS + 1)[1:].clip(3)]
            if not (looks := [each for each in looks if 0 < len(each) < len(whole)]):
                continue
            looks = looks[:1] * (LOOKS - len(looks)) + looks
            lifts = [final_lift(prior, each, length, c.PILOT_PAIRS) for each in looks]
            if whole.readings:
                lifts = [true_lift(prior, each, whole.std[-1]) for each in lifts]
            by_look = [
                (each.periods[-1], 1 - lift.below(0), lift.mean, each.lifts[-1] / each.std[-1])
                for each, lift in zip(looks, lifts, strict=True)
            ]
            last, std = whole.lifts[-1], whole.std[-1]
            rows.append(
                (
                    whole.experiment,
                    *np.transpose(by_look),
                    length,
                    last,
                    last / std,
                    chance_of_no_gain(prior, last, std),
                )
            )
        return cls(*map(np.array, zip(*rows, strict=True))) if rows else None

    def ship_chances(self) -> tuple[tuple[float, float], ...]:
        """For each risk, the lowest chance at which all the looks together ship no more than that share of failures."""
        if self.failed.sum() < FEWEST_FAILURES:
            return ()
        best = self.chances.max(axis=1)
        order = np.argsort(-best)
        spent = self.failed[order].cumsum() / self.failed.sum()
        return tuple(
            (risk, max(float(np.interp(risk, np.r_[0, spent], np.r_[1, best[order]])), LEAST_CHANCE)) for risk in RISKS
        )

    def earnings(self) -> list[Earnings]:
        """The two rules that look once do so at the second look, about a quarter of the way."""
        needed = dict(self.ship_chances()).get(USUAL_RISK, 1 - USUAL_RISK)
        second = np.arange(LOOKS) == 1
        return [
            self._earned("ship", self.chances >= needed),
            self._earned("best_call", (self.estimates > 0) & second, self.periods[:, 1]),
            self._earned("significance", (self.scores > SIGNIFICANT) & second, self.periods[:, 1]),
            self._earned("significance_at_any_look", self.scores > SIGNIFICANT),
        ]

    def _earned(self, rule: str, ships: Array, periods: Array | None = None) -> Earnings:
        shipped, won = ships.any(axis=1), self.last_scores > SIGNIFICANT
        if periods is None:
            periods = np.where(shipped, self.periods[np.arange(len(ships)), ships.argmax(axis=1)], self.lengths)
        earned = divide(self.last_lifts[shipped].sum(), self.last_lifts.clip(0).sum())
        launches, winners, found, false = np.sum(
            [shipped, won, shipped & won, shipped & (self.last_lifts <= 0)], axis=1
        ).tolist()
        return Earnings(rule, launches, winners, found, false, float(earned), float(periods.mean()))
