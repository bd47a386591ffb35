"""Do the arms lose units alike?"""

from app.stats.checks.base import LEVEL, Check, status_of
from app.stats.data.profiles import ColumnSummary, differences


def attrition(labels: tuple[str, str], control: ColumnSummary, treated: ColumnSummary) -> Check:
    """The summaries are of one column: whether a unit lacks a value that a forecast needs."""
    found = differences(control, treated)
    if not found.testable[0]:
        return Check("attrition", "not_applicable", "An arm has one unit or cluster, so there is nothing to compare.")
    p_value, shares = float(found.cautious_p_value[0]), (control.mean[0], treated.mean[0])
    lost = f"{shares[1]:.1%} of treated units and {shares[0]:.1%} of control units lack a value"
    if p_value < LEVEL:
        message = (
            f"The arms lose units at different rates: {lost}. The units that remain may not be comparable, unless "
            "what was seen of the others explains their loss. If a missing value means no activity, upload it as zero."
        )
    elif max(shares):
        message = f"The arms lose units alike: {lost}."
    else:
        message = "No unit lacks a value that a forecast needs."
    details = [
        {"group": label, "units": round(arm.count[0]), "incomplete": round(arm.sums.sum()), "share": arm.mean[0]}
        for label, arm in zip(labels, (control, treated), strict=True)
    ]
    size = abs(shares[1] - shares[0])
    return Check("attrition", status_of(p_value), message, found.statistic[0], p_value, size, details)
