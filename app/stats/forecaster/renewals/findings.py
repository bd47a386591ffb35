"""What the ledgers give reason to doubt."""

from dataclasses import dataclass

import numpy as np

from app.stats.forecaster import billing_constants as c
from app.stats.forecaster.billing import BillingEvidence
from app.stats.forecaster.renewals.revenue import churn_of
from app.stats.forecaster.renewals.timing import most_renewals

ALIKE = 0.05  # Under this chance, the history is unlike the control.
HARDLY_ANY, MOSTLY = 0.15, 0.5  # Of the renewals due; of the money.


@dataclass(frozen=True)
class Findings:
    unseen: list[str]  # Intervals that renew by the horizon, but have not yet.
    unlike_history: list[str]
    misfit: str | None  # How the payments depart from the stated intervals.

    @classmethod
    def of(cls, evidence: BillingEvidence, horizon: int) -> "Findings":
        ledgers, before = [arm.whole for arm in evidence.arms], evidence.control.before
        paid = {book: sum(each.books[book].amount.sum() for each in ledgers) for book in evidence.books}
        billed, due, unlike = sum(paid.values()), dict[str, float](), []
        for book in (book for book, amount in paid.items() if amount >= c.MATERIAL * billed):
            cycle, own = evidence.cycle(book), [each.books[book] for each in ledgers]
            if evidence.waiting_arm is not None:
                due[cycle.interval] = 0
            elif most_renewals(cycle, horizon):
                fewest = min(each.due.sum() for each in own if each.starts.any())
                due[cycle.interval] = due.get(cycle.interval, 0) + fewest
            if evidence.past(book) and churn_of(evidence, book, horizon).history_is_alike < ALIKE:
                unlike.append(cycle.interval)

        counts = [np.sum([(book.renewed.sum(), book.due.sum()) for book in each.books], axis=0) for each in ledgers]
        staying = min((renewed / fell_due for renewed, fell_due in counts if fell_due >= c.FEW_DUE), default=1)
        extras = sum((each.subscribers_extras + each.others_extras)[before:].sum() for each in ledgers)
        misfit = None
        if extras > MOSTLY * (extras + billed):
            misfit = f"{extras / (extras + billed):.0%} of the money comes between the bills"
        elif staying < HARDLY_ANY:
            misfit = f"only {staying:.0%} of an arm's bills were followed by another when it fell due"
        return cls([name for name, count in due.items() if count < c.FEW_DUE], list(dict.fromkeys(unlike)), misfit)
