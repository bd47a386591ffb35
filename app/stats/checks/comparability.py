"""The paper's direct test: does one period follow from the last by the same law at all times?"""

import numpy as np

from app.errors import quote
from app.stats.checks.base import LEVEL, Check, bonferroni, in_words, status_of
from app.stats.checks.matching import MatchedArm

UNMATCHED = (
    "Too few units stood alike in any two periods to compare them. Match on fewer variables, or collect more units."
)


def comparability(arms: tuple[MatchedArm, MatchedArm], lag: int, std: float) -> Check:
    if not all(arm.by_periods for arm in arms):
        return Check("comparability", "not_applicable", UNMATCHED)
    rows = [(arm.label, periods, matched) for arm in arms for periods, matched in arm.by_periods.items()]
    # A shift shows best in a pair's overall gap; a change of slope shows only in its cells.
    shifts = [(matched.overall, label, periods) for label, periods, matched in rows]
    cells = [(cell, label, periods) for label, periods, matched in rows for cell in matched.cells]
    adjusted = [bonferroni(gap.p_value for gap, _, _ in family) for family in (shifts, cells)]
    p_value = bonferroni(adjusted)
    by_cell = 2 * adjusted[1] < LEVEL <= 2 * adjusted[0]
    gap, label, (earlier, later) = max(cells if by_cell else shifts, key=lambda row: abs(row[0].statistic))
    size = abs(gap.estimate) / std
    who = "one group of units" if by_cell else "units"
    found = (
        f"in {quote(label)}, {who} that stood alike beforehand had an outcome "
        f"{abs(gap.estimate):.3g} {'higher' if gap.estimate > 0 else 'lower'} in period {later} than in period "
        f"{earlier} ({in_words(size)})"
    )
    message = (
        f"How one period leads to the next changes over time: {found}. A surrogate model repeats one law, so its "
        "forecast of each arm can drift. If parallel_trends passes, the change is shared by the arms, such as a "
        "holiday, and mostly cancels in the effect."
        if p_value < LEVEL
        else f"One period leads to the next in the same way throughout, within chance. The clearest gap: {found}."
    )
    details = []
    for label, (earlier, later), matched in rows:
        p_values = np.array([cell.p_value for cell in matched.cells])
        details.append(
            {
                "group": label,
                "period": earlier,
                "other_period": later,
                "lag": lag,
                "tests": len(p_values),
                "share_under_0.05": (p_values < 0.05).mean(),
                "share_under_0.1": (p_values < 0.1).mean(),
                "matched_pairs": matched.pairs,
                "estimate": matched.overall.estimate,
                "std_error": matched.overall.std_error,
                "p_value": matched.overall.p_value,
            }
        )
    return Check("comparability", status_of(p_value), message, gap.statistic, p_value, size, details)
