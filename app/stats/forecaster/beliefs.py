"""The model of a company's lifts, which a `learn` job fits.

The lift in period t is size × z × f(t), where z is standard normal and f(t) = lasting + (1 − lasting) ×
exp(−(t − 1) ÷ pace). A platform's reading is the running average of those lifts. Either also wanders, by size × drift ×
a walk in log t. That walk is not averaged: real readings wander too, as the users in them change.

Readings s < t have `inflation` times their stated noise, and its correlation falls by a further (s ÷ t)^forgetting,
as each unit's own value keeps changing.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from app.stats.arrays import Array
from app.stats.forecaster import constants as c


@dataclass(frozen=True)
class Belief:
    """One setting of the model."""

    lasting: float
    pace: float
    drift: float
    forgetting: float
    inflation: float
    size_weights: tuple[float, ...]

    @classmethod
    def at(cls, z: Array, size_weights: Array | None = None) -> "Belief":
        """Before any experiment is seen, the five z are independent and standard normal, and sizes equally likely."""
        medians, spreads = np.transpose([c.PACE_PRIOR, c.DRIFT_PRIOR, c.FORGETTING_PRIOR, c.INFLATION_PRIOR])
        pace, drift, forgetting, excess = (medians * np.exp(spreads * z[1:])).tolist()
        lasting = float(c.LASTING_MEAN + c.LASTING_STD * z[0] + c.LASTING_TAIL * max(z[0], 0) ** 3)
        weights = np.full(len(c.PRIOR_SIZES), 1 / len(c.PRIOR_SIZES)) if size_weights is None else size_weights
        return cls(lasting, pace, drift, forgetting, 1 + excess, tuple(weights.tolist()))

    def from_running_average(self) -> "Belief":
        """Priors of format 1 described the readings themselves. This is the nearest belief about each period's lift."""
        return replace(self, pace=self.pace / c.AVERAGING_SLOWS)

    def shape(self, horizon: int, span: float = 1) -> Array:
        """The mean of f over each period up to the horizon, where one is `span` of the prior's own periods long."""
        left = np.exp(-span * np.arange(horizon) / self.pace) * np.expm1(-span / self.pace) / np.expm1(-1 / self.pace)
        return np.asarray(self.lasting + (1 - self.lasting) * left / span)


PARAMETERS = len(fields(Belief)) - 1


@dataclass(frozen=True)
class LearntPrior:
    beliefs: tuple[Belief, ...]
    period_days: float | None = None  # None if the past experiments did not show it.

    # By risk: the chance of a gain at which shipping would have taken just that risk in the past experiments.
    ship_chances: tuple[tuple[float, float], ...] = ()

    @classmethod
    def vague(cls) -> "LearntPrior":
        """The beliefs that know no experiment."""
        z = np.random.default_rng(0).normal(size=(c.BELIEFS // 2, PARAMETERS))
        return cls(tuple(map(Belief.at, np.r_[z, -z])))

    @classmethod
    def from_stored(cls, model: dict[str, Any]) -> "LearntPrior":
        """A prior of format 1 is taken to be of readings, as most were, unless it says otherwise."""
        beliefs = [Belief(**each | {"size_weights": tuple(each["size_weights"])}) for each in model["beliefs"]]
        if model.get("of_readings", model.get("format") == 1):
            beliefs = [each.from_running_average() for each in beliefs]
        chances = tuple((risk, chance) for risk, chance in model.get("ship_chances", ()))
        return cls(tuple(beliefs), model.get("period_days"), chances)

    def span(self, period_days: float | None) -> float:
        """How many of the prior's periods make one of a dataset's. Unknown lengths are taken to be the same."""
        return period_days / self.period_days if period_days and self.period_days else 1


def drift_variances(horizon: int, span: float = 1) -> Array:
    """The variance that the walk has reached by the middle of each period, for a drift of 1."""
    return np.asarray(np.log((span * (np.arange(horizon) + 0.5) + 0.5).clip(1)))


def glitch(horizon: int, span: float = 1) -> Array:
    """A lift of 1 in the prior's first period, and none after it."""
    return np.asarray(np.diff(np.minimum(span * np.arange(horizon + 1), 1)) / span)


def running_average(horizon: int) -> Array:
    """The matrix that maps each period's lift to the readings."""
    return np.tri(horizon) / np.arange(1, horizon + 1)[:, None]
