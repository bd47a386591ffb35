"""What an unseen cause would do to a forecast."""

from dataclasses import replace

import numpy as np

from app.stats.arrays import Array
from app.stats.data.buckets import Buckets
from app.stats.data.design import Design
from app.stats.data.sample import Group


def with_omitted_surrogate(groups: dict[int, Group], design: Design, noise: Array, theta: float) -> dict[int, Group]:
    """y + θ·σ·z in the treated arms, where σ is the outcome's standard deviation between all units.

    `noise` gives the columns of z, which is standard normal, in periods 1 to T_E.
    """
    outcome = design.outcome_columns
    everyone = Buckets.stack([group.buckets.select(outcome) for group in groups.values()])
    factor = theta * float(np.sqrt(everyone.variance.mean()))

    def disturbed(group: Group) -> Group:
        units = group.units
        if units:
            units = replace(units, values=units.values.copy())
            units.values[:, outcome] += factor * units.values[:, noise]
        return replace(group, buckets=group.buckets.adding(outcome, noise, factor), units=units)

    return {arm: disturbed(group) if arm else group for arm, group in groups.items()}


def tipping_point(lower: float, upper: float, steps: int) -> float:
    """The change in each of `steps` periods that brings an interval to zero: −(its end nearest to zero) ÷ steps."""
    return (0 - float(np.clip(0, lower, upper))) / steps
