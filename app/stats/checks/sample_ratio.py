"""Did each arm get the share of units that was planned?"""

import numpy as np
from scipy.special import chdtrc

from app.errors import quote
from app.stats.checks.base import Check, status_of

LEVEL = 0.001
# Arms further apart than this were more likely planned so than broken.
CLOSE_TO_EQUAL = 1.2


def sample_ratio(counts: dict[str, int], allocation: list[float] | None, noun: str = "units") -> Check:
    seen = np.array(list(counts.values()), float)
    if allocation is None and seen.max() > CLOSE_TO_EQUAL * seen.min():
        return Check(
            "sample_ratio",
            "not_applicable",
            'The arms differ in size and the planned shares are not known. Upload again with an "allocation".',
        )
    planned = np.array(allocation or np.ones(len(seen)), float)
    planned /= planned.sum()
    share = seen / seen.sum()
    statistic = float(seen.sum() * ((share - planned) ** 2 / planned).sum())
    p_value = float(chdtrc(len(seen) - 1, statistic))
    worst = int(np.abs(share - planned).argmax())
    found = (
        f"{quote(list(counts)[worst])} has {share[worst]:.2%} of the {noun}, against {planned[worst]:.2%} "
        f"{'planned' if allocation else 'if the shares were meant to be equal'}"
    )
    message = (
        f"The arms' sizes are not what chance would give: {found}. Units were probably lost or added in one arm, "
        "which can bias every effect. Find the cause in assignment or logging before you use this experiment."
        if p_value < LEVEL
        else f"The arms' sizes are within chance: {found}."
    )
    details = [
        {"arm": arm, noun: count, "share": own, "planned_share": plan}
        for (arm, count), own, plan in zip(counts.items(), share, planned, strict=True)
    ]
    size = abs(share[worst] - planned[worst])
    return Check("sample_ratio", status_of(p_value, LEVEL), message, statistic, p_value, size, details)
