"""One metric as the decision sees it: its lift against its threshold, now and after more periods."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from app.errors import Notice, quote
from app.stats.arrays import Array
from app.stats.decision.true_lift import true_lift
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.inference.distribution import Distribution
from app.stats.inference.forecast import Basis

# Verdicts' reasons that `auto`'s interval already allows for, and those that more periods or units will cure.
IN_THE_INTERVAL = {"imprecise", "candidates_disagree", "far_horizon"}
PASSING = {"untested", "backtest_missed", "few_units", "heavy_tails", "no_renewal_seen"}
LIKELY_HARM = 0.8  # A guardrail with no threshold could never be shown to hold, so it holds unless harm is this likely.


@dataclass(frozen=True)
class Prospect:
    """What a fit tells the decision."""

    basis: Basis
    lift: Distribution
    variance_left: Array  # The share of the lift's that should be left after each further period.
    # By risk: the chance at which a learnt prior's own history would have spent just that risk, and the prior's say.
    ship_chances: tuple[tuple[float, float], ...] = ()
    prior_weight: float = 0
    chance_positive: float | None = None  # Where it is not the forecast's own.

    def behind_readings(self, prior: LearntPrior, std: float) -> "Prospect":
        """Even the last reading will leave some doubt about the true lift."""
        lift = true_lift(prior, self.lift, std)
        at_last = true_lift(prior, Distribution.normal(self.lift.mean, np.zeros(())), std)
        floor = min(float(at_last.std / lift.std) ** 2, 1)
        left = floor + (1 - floor) * self.variance_left
        return replace(self, lift=lift, variance_left=left, chance_positive=1 - float(lift.below(0)))


@dataclass(frozen=True)
class MetricForecast:
    """Its lift is signed so that more is better."""

    name: str
    is_goal: bool
    threshold: float  # The least gain worth having, or the most harm to bear.
    prospect: Prospect
    chance_to_win: float  # That the effect is good at all. It exists even where there is no lift.
    observed: int
    horizon: int
    reasons: list[Notice]  # Those of its verdict.
    is_unreliable: bool = False
    has_model_error: bool = True
    has_lift: bool = True  # If not, `prospect.lift` is the effect itself.

    @property
    def required_lift(self) -> float:
        return self.threshold if self.is_goal else -self.threshold

    @property
    def chance(self) -> float:
        """The chance that it passes its threshold."""
        return 1 - float(self.prospect.lift.below(self.required_lift)) if self.threshold else self.chance_to_win

    @property
    def margin(self) -> float:
        """How far the expected lift lies above the required one."""
        return float(self.prospect.lift.mean) - self.required_lift

    @property
    def doubts(self) -> list[Notice]:
        """What no waiting will cure."""
        harmless = PASSING | (IN_THE_INTERVAL if self.has_model_error else IN_THE_INTERVAL - {"candidates_disagree"})
        return [reason for reason in self.reasons if reason.code not in harmless]

    @property
    def is_too_early(self) -> bool:
        return self.is_unreliable or any(reason.code in PASSING for reason in self.reasons)

    def risk_now(self, risk: float, more: Array | int = 0) -> Array:
        """The part of a risk that one look may take, so that all the looks together stay within it.

        Early looks get little, as that is where a wrong model hurts. `auto`'s chances allow for there being no effect,
        and may use the whole risk from half of the horizon on. Other models' chances are p-values, whose risks add up.
        """
        share = np.asarray((self.observed + more) / self.horizon)
        return np.asarray(
            risk * (np.minimum(2 * share, 1) ** 2 if self.has_model_error else 3 * share**2 / self.horizon)
        )

    def needed_chance(self, risk: float, more: Array | int = 0) -> Array:
        """The chance that it must reach for a launch."""
        if not (self.is_goal or self.threshold):
            return np.full(np.shape(more), 1 - LIKELY_HARM)
        needed, prospect = 1 - self.risk_now(risk, more), self.prospect
        if not (self.is_goal and prospect.ship_chances):
            return needed
        risks, chances = np.transpose([(0, 1), *prospect.ship_chances])
        return np.asarray(needed + prospect.prior_weight * (np.interp(risk, risks, chances) - needed))

    def chances_to_settle(self, to_pass: float, to_fail: float) -> Array:
        """After each further period: that the lift will by then be clearly on one side. The arguments are risks."""
        lift, left = self.prospect.lift, self.prospect.variance_left
        more, std = np.arange(1, len(left) + 1), float(lift.std) * np.sqrt(left)
        # Given the true lift, the estimate moves part of the way to it, with noise.
        margins = self.margin + np.outer(lift.typical_values() - lift.mean, 1 - left)
        noise = (std * np.sqrt(1 - left)).clip(1e-300)
        passes = ndtr((margins - ndtri(self.needed_chance(to_pass, more)) * std) / noise)
        fails = ndtr((ndtri(self.risk_now(to_fail, more)) * std - margins) / noise)
        return np.asarray(np.maximum.accumulate((passes + fails).mean(axis=0)))

    def expected_loss(self, ships: bool) -> float:
        """The lift that a call gives up on average, against the call that one would make knowing the truth."""
        margins = self.prospect.lift.typical_values() - self.required_lift
        return float((-margins if ships else margins).clip(0).mean())

    def chance_notice(self, code: str) -> Notice:
        aim = "gets better" if self.is_goal else "gets worse"
        if self.threshold:
            aim += f" by over {100 * self.threshold:.3g}%"
        if self.prospect.basis == "total":
            aim += " in total"
        chance = self.chance if self.is_goal else 1 - self.chance
        in_words = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        return Notice(code, f"The chance that {quote(self.name)} {aim} is {in_words}.")

    def about(self, reason: Notice) -> Notice:
        return Notice(reason.code, f"In {quote(self.name)}: {reason.marked}")
