"""Works out from the data how an outcome is made: its drivers, and whether it is a share or an event."""

from itertools import pairwise

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.design import Design
from app.stats.data.moments import standardise
from app.stats.data.sample import Arm, Sample
from app.stats.forecaster import constants as c
from app.stats.forecaster.observations import EventForm


def find_drivers(values: Array) -> list[int]:
    """The counts without which there is no outcome, widest first. `values` is (metrics, rows), the outcome first."""
    values = values[:, np.isfinite(values).all(axis=0)]
    if not (values[0] > 0).any():
        return []
    present, means, are_whole = values > 0, values.mean(axis=1), (values == np.rint(values)).all(axis=1)
    reach, correlations = present.mean(axis=1), standardise(np.atleast_2d(np.cov(values)))[0][0]

    def is_wider(outer: int, inner: int) -> bool:
        """Of two counts that the same units have, the smaller is the wider: orders hold items, and not the reverse."""
        holds = (present[inner] & ~present[outer]).mean() <= c.STRAY_SHARE * reach[inner]
        return bool(
            holds
            and (reach[outer] > reach[inner] * (1 + c.WOBBLE) or not are_whole[inner] or means[outer] < means[inner])
        )

    # A count that every unit has comes with any outcome, which shows nothing.
    least = np.where(reach > 1 - c.WOBBLE, c.LEAST_CORRELATION_OF_SUMS, c.LEAST_CORRELATION)
    counts = [
        index
        for index in range(1, len(values))
        if are_whole[index] and values[index].min() >= 0 and correlations[index] > least[index] and is_wider(index, 0)
    ]
    chain: list[int] = []
    for index in sorted(counts, key=lambda index: (-round(reach[index], 2), means[index])):
        if not chain or is_wider(chain[-1], index):
            chain.append(index)
    # A yes or no only says who is active, and so costs no driver.
    return chain[: c.MOST_DRIVERS + int(bool(chain) and values[chain[0]].max() == 1)]


def find_drivers_of_sums(mean: Array, covariance: Array) -> list[int]:
    """The metrics that go closely with the outcome, which is the first, and vary less between units."""
    spread, correlations = divide(np.sqrt(np.diag(covariance)), mean), standardise(covariance)[0][0]
    close = np.flatnonzero((correlations > c.LEAST_CORRELATION_OF_SUMS) & (spread > 0) & (spread < spread[0]))
    return sorted(close.tolist(), key=lambda index: spread[index])[: c.MOST_DRIVERS]


def second_moments(arm: Arm) -> Array:
    mean = arm.reached_mean[0]
    return np.asarray(arm.moments.covariance[0] + np.outer(mean, mean))


def is_share(sample: Sample, design: Design) -> bool:
    """Whether the moments are those of values between 0 and 1; for a ratio, between 0 and its denominator."""
    y = design.outcome_columns
    for arm in sample.arms:
        mean, second = arm.reached_mean[0], second_moments(arm)
        bound = second[y, design.denominator_columns] if design.ratio else mean[y]
        if (second[y, y] > bound * (1 + c.TINY)).any() or (mean[y] < 0).any():
            return False
    return True


def event_form(sample: Sample, design: Design) -> EventForm | None:
    """How a share records an event that happens once to a unit. None if units go back and forth."""
    if design.ratio or not is_share(sample, design):
        return None
    y, seen, by_chance = design.outcome_columns, np.zeros(3), np.zeros(3)
    for arm in sample.arms:
        mean, both = arm.reached_mean[0, y], second_moments(arm)[np.ix_(y, y)]
        for joint, total in ((both, seen), (np.outer(mean, mean), by_chance)):
            stays = np.diagonal(joint, 1)
            total += arm.count[0] * np.array(
                [(mean[1:] - stays).sum(), (mean[:-1] - stays).sum(), np.triu(joint, 1).sum()]
            )
    # A unit never comes back, or never goes back, or never has the event twice, while others do move.
    comes_back, goes_back, repeats = seen
    if comes_back < c.REPEAT_SHARE * min(goes_back, by_chance[0]) and goes_back > c.FEW_LEAVERS:
        return "until"
    if goes_back < c.REPEAT_SHARE * min(comes_back, by_chance[1]) and comes_back > c.FEW_LEAVERS:
        return "since"
    return "at" if repeats < c.REPEAT_SHARE * by_chance[2] and by_chance[2] > 2 * c.FEW_LEAVERS else None


def idle_chance(arm: Arm, active: Array) -> Array:
    """A unit that is active in the next period was still there in this one, as in capture and recapture."""
    mean, second = arm.reached_mean[0], second_moments(arm)
    chances = [1 - divide(second[now, then], mean[then], otherwise=0) for now, then in pairwise(active)]
    # The last period has no next one, so it is taken to be like the one before, but for how many are active.
    last = 1 - (1 - chances[-1]) * divide(mean[active[-1]], mean[active[-2]], otherwise=1)
    return np.array([*chances, last])
