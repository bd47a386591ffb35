"""Were the arms alike before the treatment began?"""

import numpy as np

from app.errors import counted, quote
from app.stats.checks.base import LEVEL, Check, bonferroni, in_words, status_of
from app.stats.data.profiles import ColumnSummary, differences

NOTHING_TO_COMPARE = Check(
    "balance",
    "not_applicable",
    "The data have no covariates and no periods before the treatment to compare the arms on. Upload some.",
)


def balance(labels: list[str], control: ColumnSummary, treated: ColumnSummary) -> Check:
    found = differences(control, treated)
    rows = np.flatnonzero(found.testable)
    if not len(rows):
        return NOTHING_TO_COMPARE
    p_value = bonferroni(found.cautious_p_value[rows])
    worst = rows[found.cautious_p_value[rows].argmin()]
    size = abs(found.standardised[worst])
    gap = f"the clearest gap is in {quote(labels[worst])}, at {in_words(size)}"
    message = (
        f"The arms differed before the treatment began, by more than chance: {gap}. Part of any effect may be "
        'that old difference. Check the randomisation; the model "auto" adjusts for pre-periods and "covariates".'
        if p_value < LEVEL
        else f"The arms were alike before the treatment, on {counted(len(rows), 'variable')}: {gap}."
    )
    details = [
        {
            "variable": labels[row],
            **{
                f"{side}_{figure}": value[row]
                for side, arm in (("control", control), ("treated", treated))
                for figure, value in (
                    ("units", np.rint(arm.count).astype(int)),
                    ("mean", arm.mean),
                    ("std", np.sqrt(arm.variance)),
                    ("min", arm.lowest),
                    ("max", arm.highest),
                )
            },
            "standardised_difference": found.standardised[row],
            "statistic": found.statistic[row],
            "p_value": found.p_value[row],
        }
        for row in rows
    ]
    return Check("balance", status_of(p_value), message, found.statistic[worst], p_value, size, details)
