"""Should an arm ship? From where each metric's lift is forecast to stand against its threshold."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from app.errors import Notice, counted, quote
from app.stats.forecaster.planning import narrowing
from app.stats.inference.distribution import Distribution

Choice = Literal["ship", "do_not_ship", "keep_running", "review"]

# Verdicts' reasons that `auto`'s interval already allows for, and those that more periods or units will cure.
IN_THE_INTERVAL = {"imprecise", "candidates_disagree", "far_horizon"}
PASSING = {"untested", "backtest_missed", "few_units", "heavy_tails"}
LIKELY_HARM = 0.8  # of a guardrail with no threshold, which could never be shown to hold


@dataclass(frozen=True)
class MetricForecast:
    """One metric's lift at the horizon, signed so that more is better."""

    name: str
    is_goal: bool
    threshold: float  # The least gain worth having, or the most harm to bear.
    lift: Distribution
    chance_to_win: float  # That the effect is good at all. It exists even where there is no lift.
    std_once_observed: float
    reasons: list[Notice]  # Those of its verdict.
    is_unreliable: bool
    has_model_error: bool

    @property
    def required_lift(self) -> float:
        return self.threshold if self.is_goal else -self.threshold

    @property
    def chance(self) -> float:
        """The chance that it passes its threshold."""
        return 1 - float(self.lift.below(self.required_lift)) if self.threshold else self.chance_to_win

    @property
    def doubts(self) -> list[Notice]:
        """What no waiting will cure."""
        harmless = PASSING | (IN_THE_INTERVAL if self.has_model_error else IN_THE_INTERVAL - {"candidates_disagree"})
        return [reason for reason in self.reasons if reason.code not in harmless]

    @property
    def is_too_early(self) -> bool:
        return self.is_unreliable or any(reason.code in PASSING for reason in self.reasons)

    def chance_notice(self, code: str) -> Notice:
        aim = "gets better" if self.is_goal else "gets worse"
        if self.threshold:
            aim += f" by over {100 * self.threshold:.3g}%"
        chance = self.chance if self.is_goal else 1 - self.chance
        in_words = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        return Notice(code, f"The chance that {quote(self.name)} {aim} is {in_words}.")


@dataclass(frozen=True)
class Decision:
    decision: Choice
    reasons: list[Notice]
    more_periods: int | None = None


def decide(metrics: list[MetricForecast], arms: int, level: float, observed: int, horizon: int) -> Decision:
    """It takes one goal to win and every guardrail to hold.

    Any of several goals or arms can win by chance, and any of several metrics can look harmed, so the risk of
    1 − level is divided among them. Guardrails must all hold at once, which needs no such allowance.
    """
    if doubts := [_about(each, reason) for each in metrics for reason in each.doubts]:
        return Decision("review", _once_each(doubts))
    goals, guardrails = ([each for each in metrics if each.is_goal == kind] for kind in (True, False))
    to_win, to_lose = 1 - (1 - level) / (max(len(goals), 1) * arms), (1 - level) / len(metrics)
    won = [each for each in goals if each.chance >= to_win]
    harmed = [each for each in goals if each.chance_to_win <= to_lose]
    if breached := [each.chance_notice("guardrail_breached") for each in guardrails if each.chance <= to_lose]:
        return Decision("do_not_ship", breached)
    if won and harmed:
        return Decision("review", [each.chance_notice("goals_conflict") for each in (*won, *harmed)])
    if goals and all(each.chance <= 1 - level for each in goals):
        return Decision(
            "do_not_ship", [each.chance_notice("goal_harmed" if each in harmed else "goal_missed") for each in goals]
        )

    needed = [(each, level if each.threshold else 1 - LIKELY_HARM) for each in guardrails]
    unsettled = [(each, chance) for each, chance in needed if each.chance < chance or each.is_too_early]
    if goals and all(each.is_too_early for each in won):
        unsettled.insert(0, (max(goals, key=lambda each: each.chance), to_win))
    if not unsettled:
        held = [
            each.chance_notice("guardrail_holds" if each.threshold else "guardrail_not_clearly_harmed")
            for each in guardrails
        ]
        return Decision("ship", [*(each.chance_notice("goal_met") for each in won if not each.is_too_early), *held])
    return _wait(unsettled, observed, horizon)


def _wait(unsettled: list[tuple[MetricForecast, float]], observed: int, horizon: int) -> Decision:
    """`unsettled` has each metric with the chance that it must reach."""
    reasons = [each.chance_notice("goal_open" if each.is_goal else "guardrail_open") for each, _ in unsettled]
    for each, needed in unsettled:
        if each.chance >= needed:
            reasons += [_about(each, reason) for reason in each.reasons]
    waits = [_periods_to_settle(each, needed, observed, horizon) for each, needed in unsettled]
    more = min(max(waits), horizon - observed)
    message = f"If the forecasts stay as they are, about {counted(more, 'more period')} should settle it."
    if max(waits) > more:
        message = (
            f"Even {counted(more, 'more period')}, up to the horizon, may not settle it: the lift is too near its "
            "threshold for this many units. Add units, or set the least gain and the most harm that matter."
        )
    return Decision("keep_running", [*reasons, Notice("time_needed", message)], more)


def _periods_to_settle(metric: MetricForecast, needed: float, observed: int, horizon: int) -> int:
    """Until the standard error, which falls with the log time left, is small enough; past the horizon if never."""
    gap = abs(metric.lift.mean - metric.required_lift)
    std = narrowing(float(metric.lift.std), metric.std_once_observed, observed, horizon)[1:]
    enough = np.flatnonzero(gap >= abs(ndtri(needed)) * std)
    return 1 + int(enough[0] if len(enough) else len(std))


def _about(metric: MetricForecast, reason: Notice) -> Notice:
    return Notice(reason.code, f"In {quote(metric.name)}: {reason.marked}")


def _once_each(notices: list[Notice]) -> list[Notice]:
    """A fault of the experiment shows in every metric."""
    return list({notice.code: notice for notice in reversed(notices)}.values())[::-1]
