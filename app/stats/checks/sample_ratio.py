"""Did each arm get the share of units that was planned?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from app.errors import Notice, quote, spec_field
from app.stats.arrays import Array
from app.stats.checks.base import Check, status_of

LEVEL = 0.001
# Arms further apart than this were more likely planned so than broken.
CLOSE_TO_EQUAL = 1.2


@dataclass(frozen=True)
class Split:
    """What was randomised."""

    arms: list[str]
    strata: list[str]  # labels; one empty label where there are none
    counts: Array  # (arms, strata)
    allocation: list[float] | None
    noun: str = "units"
    cohorts: Array | None = None  # in a ramp, the place of each stratum in time
    dispersion: float = 1  # of the counts, where units were randomised in clusters that cannot be counted

    @property
    def planned(self) -> Array:
        planned = np.array(self.allocation or np.ones(len(self.arms)), float)
        return np.asarray(planned / planned.sum())

    @property
    def statistics(self) -> Array:
        """Pearson's χ² of each stratum against the plan."""
        expected = np.outer(self.planned, self.counts.sum(axis=0))
        return np.asarray(((self.counts - expected) ** 2 / expected).sum(axis=0) / self.dispersion)

    @property
    def is_off(self) -> Array:
        return np.asarray(chdtrc(len(self.arms) - 1, self.statistics) < LEVEL / len(self.strata))

    @property
    def testable(self) -> Array:
        """The strata whose planned shares are known."""
        if self.allocation is None:
            uneven = self.counts.max(axis=0) > CLOSE_TO_EQUAL * self.counts.min(axis=0)
            return np.asarray(~uneven if len(self.strata) == 1 else ~(uneven & self.is_off))
        # A ramp leads up to its allocation. Once there, it stays.
        if self.cohorts is not None and len(on_plan := np.setdiff1d(self.cohorts, self.cohorts[self.is_off])):
            return np.asarray(self.cohorts >= on_plan[0])
        return np.ones(len(self.strata), bool)


def sample_ratio(split: Split) -> Check:
    """Pearson's χ², summed over the strata."""
    testable = split.testable
    if not testable.any():
        return Check(
            "sample_ratio",
            "not_applicable",
            'The arms differ in size and the planned shares are not known. Upload again with an "allocation".',
        )
    statistic = float(split.statistics[testable].sum())
    p_value = float(chdtrc((len(split.arms) - 1) * testable.sum(), statistic))
    shares, planned = split.counts / split.counts.sum(axis=0), split.planned
    stratum = int(np.where(testable, split.statistics, -1).argmax())
    worst = int(np.abs(shares[:, stratum] - planned).argmax())
    where = f" in {split.strata[stratum]}" if split.strata[stratum] else ""
    found = (
        f"{quote(split.arms[worst])} has {shares[worst, stratum]:.2%} of the {split.noun}{where}, against "
        f"{planned[worst]:.2%} {'planned' if split.allocation else 'if the shares were meant to be equal'}"
    )
    message = f"The arms' sizes are within chance: {found}."
    if p_value < LEVEL:
        message = (
            f"The arms' sizes are not what chance would give: {found}. Units were probably lost or added in one arm, "
            "which can bias every effect. Find the cause in assignment or logging before you use this experiment."
        )
        if where and split.allocation:
            message += ' "allocation" is tested in each stratum; leave it out if they were planned to differ.'
    details = [
        ({"stratum": label} if label else {})
        | {"arm": name, split.noun: int(split.counts[arm, index]), "share": shares[arm, index]}
        | {"planned_share": planned[arm] if testable[index] else None}
        for index, label in enumerate(split.strata)
        for arm, name in enumerate(split.arms)
    ]
    size = abs(shares[worst, stratum] - planned[worst])
    return Check("sample_ratio", status_of(p_value, LEVEL), message, statistic, p_value, size, details)


def unchecked(split: Split) -> list[Notice]:
    """Says where an uneven split could not be tested. A lost third of an arm looks just the same."""
    untested = ~split.testable
    if split.allocation or not untested.any():
        return []
    if len(split.strata) > 1:
        message = (
            f"The arms' shares are uneven in {untested.sum()} of {len(split.strata)} strata, and unchecked there: an "
            f"{spec_field('allocation')} can only give all strata the same. Make sure that those shares were planned."
        )
        return [Notice("strata_split_unchecked", message)]
    shares = ", ".join(
        f"{quote(arm)} {share:.0%}" for arm, [share] in zip(split.arms, split.counts / split.counts.sum(), strict=True)
    )
    message = (
        f"The split is uneven ({shares}), and unchecked without an {spec_field('allocation')}. If it was not planned "
        f"so, {split.noun} were lost from an arm, which can bias every effect. Upload again with the planned "
        f"{spec_field('allocation')}."
    )
    return [Notice("split_unchecked" if split.is_off.any() else "small_split_unchecked", message)]
