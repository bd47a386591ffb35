"""The paper's weaker test: if the law shifts between periods, does it shift alike in both arms?"""

from app.stats.checks.base import LEVEL, Check, bonferroni, in_words, status_of
from app.stats.checks.comparability import UNMATCHED
from app.stats.checks.matching import MatchedArm


def parallel_trends(arms: tuple[MatchedArm, MatchedArm], lag: int, std: float) -> Check:
    """The coefficient of arm × period on matched pairs is the difference of the arms' gaps."""
    control, treated = (arm.by_periods for arm in arms)
    gaps = {periods: treated[periods].overall - control[periods].overall for periods in treated if periods in control}
    if not gaps:
        return Check("parallel_trends", "not_applicable", UNMATCHED)
    p_value = bonferroni(gap.p_value for gap in gaps.values())
    (earlier, later), worst = max(gaps.items(), key=lambda item: abs(item[1].statistic))
    size = abs(worst.estimate) / std
    found = (
        f"from period {earlier} to {later}, among units that stood alike beforehand, the treated outcome "
        f"{'gained' if worst.estimate > 0 else 'lost'} {abs(worst.estimate):.3g} on the control's ({in_words(size)})"
    )
    message = (
        f"The arms change differently over time: {found}. The treatment acts in a way that the surrogates do not "
        'capture, as a novelty effect does, so a surrogate model will be biased. Add surrogates, use "auto", or run '
        "the experiment for longer."
        if p_value < LEVEL
        else f"Whatever changes over time changes alike in both arms, within chance. The clearest gap: {found}."
    )
    details = [
        {
            "period": periods[0],
            "other_period": periods[1],
            "lag": lag,
            "estimate": gap.estimate,
            "std_error": gap.std_error,
            "allowance": gap.allowance,
            "statistic": gap.statistic,
            "p_value": gap.p_value,
        }
        for periods, gap in gaps.items()
    ]
    return Check("parallel_trends", status_of(p_value), message, worst.statistic, p_value, size, details)
