"""Should an arm ship? The rule holds however often it is asked, and needs no memory of the earlier answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.errors import Notice, counted, quote
from app.stats.decision.metric import LIKELY_HARM, MetricForecast
from app.stats.decision.verdict import NEGLIGIBLE_LIFT

Call = Literal["ship", "do_not_ship"]
Choice = Call | Literal["keep_running", "review"]


@dataclass(frozen=True)
class Decision:
    decision: Choice
    reasons: list[Notice]
    more_periods: int | None = None
    best_call: Call | None = None
    expected_loss: float | None = None


def decide(metrics: list[MetricForecast], arms: int, level: float) -> Decision:
    """It takes one goal to win and every guardrail to hold."""
    goals, guardrails = ([each for each in metrics if each.is_goal == kind] for kind in (True, False))
    choice, reasons, more_periods = _choose(goals, guardrails, arms, 1 - level)
    if choice == "review":
        return Decision(choice, reasons)
    if choice == "keep_running":
        holds = all(each.margin > 0 if each.threshold else each.chance > 1 - LIKELY_HARM for each in guardrails)
        ships = holds and (not goals or any(each.margin > 0 for each in goals))
    else:
        ships = choice == "ship"
    loss = goals[0].expected_loss(ships) if goals and goals[0].has_lift else None
    return Decision(choice, reasons, more_periods, "ship" if ships else "do_not_ship", loss)


def _choose(
    goals: list[MetricForecast], guardrails: list[MetricForecast], arms: int, risk: float
) -> tuple[Choice, list[Notice], int | None]:
    """Any of several goals or arms can win by chance, and any metric can look harmed, so they share the risk.

    Guardrails must all hold at once, which needs no such allowance.
    """
    metrics = [*goals, *guardrails]
    if doubts := [each.about(reason) for each in metrics for reason in each.doubts]:
        # A fault of the experiment shows in every metric, and is told once.
        once_each = list({notice.code: notice for notice in reversed(doubts)}.values())[::-1]
        shown = [each.chance_notice("if_sound") for each in metrics if np.isfinite(each.margin + each.chance)]
        return (
            "review",
            [*once_each, *(Notice(each.code, f"If the data are sound: {each.message}") for each in shown)],
            None,
        )
    to_win, to_lose = risk / (max(len(goals), 1) * arms), risk / len(metrics)
    won = [each for each in goals if each.chance >= each.needed_chance(to_win)]
    harmed = [each for each in goals if each.chance_to_win <= each.risk_now(to_lose)]

    if breached := [each for each in guardrails if each.chance <= each.risk_now(to_lose)]:
        return "do_not_ship", [each.chance_notice("guardrail_breached") for each in breached], None
    if won and harmed:
        return "review", [each.chance_notice("goals_conflict") for each in (*won, *harmed)], None
    if goals and all(each.chance <= each.risk_now(risk) for each in goals):
        codes = ["goal_harmed" if any(each is other for other in harmed) else "goal_missed" for each in goals]
        return "do_not_ship", list(map(MetricForecast.chance_notice, goals, codes)), None

    unsettled = [(each, risk) for each in guardrails if each.chance < each.needed_chance(risk) or each.is_too_early]
    if goals and all(each.is_too_early for each in won):
        unsettled.insert(0, (max(goals, key=lambda each: each.chance), to_win))
    if unsettled:
        return "keep_running", *_wait(unsettled, risk)
    reasons = [each.chance_notice("goal_met") for each in won if not each.is_too_early]
    for each in guardrails:
        reasons.append(each.chance_notice("guardrail_holds" if each.threshold else "guardrail_not_clearly_harmed"))
    return "ship", reasons, None


def _wait(unsettled: list[tuple[MetricForecast, float]], risk: float) -> tuple[list[Notice], int]:
    """`unsettled` has each metric with the risk that its passing may take."""
    reasons = [each.chance_notice("goal_open" if each.is_goal else "guardrail_open") for each, _ in unsettled]
    for each, own_risk in unsettled:
        if each.chance >= each.needed_chance(own_risk):
            reasons += map(each.about, each.reasons)
        lift = each.prospect.lift
        if each.is_goal and each.has_lift and lift.below(NEGLIGIBLE_LIFT) - lift.below(-NEGLIGIBLE_LIFT) > 1 - risk:
            message = (
                f"The lift in {quote(each.name)} is almost surely within {NEGLIGIBLE_LIFT:.0%} of zero. If that is too "
                "small to matter, either call will do."
            )
            reasons.append(Notice("too_small_to_matter", message))
    chances = np.min([each.chances_to_settle(own_risk, risk) for each, own_risk in unsettled], axis=0)
    if len(enough := np.flatnonzero(chances >= 1 / 2)):
        more = int(enough[0]) + 1
        return [
            *reasons,
            Notice("time_needed", f"It will probably be settled in about {counted(more, 'more period')}."),
        ], more
    message = (
        "Waiting will probably not settle it, even up to the horizon: the lift is too near its threshold for this many "
        "units. Take the best call, add units, or set the least gain and the most harm that matter."
    )
    return [*reasons, Notice("waiting_will_not_settle", message)], 0
