"""What the units' payments show about buyers, prices and renewals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.arrays import Array
from app.stats.data.ledger import Book, Cycle, Ledger
from app.stats.forecaster.billing_constants import LONGEST_TRIAL


@dataclass(frozen=True)
class Subscribers:
    """One arm's ledger, or the history's."""

    ledger: Ledger
    weights: Array  # By bucket. They give each stratum the same share in both arms.
    first: int  # The ledger's first period.
    cycles: tuple[Cycle, ...]

    @property
    def before(self) -> int:
        """How many of the ledger's periods come before entry."""
        return 1 - self.first

    @cached_property
    def whole(self) -> Ledger:
        """Summed over the buckets."""
        return self.ledger.weighted(self.weights)

    def resampled(self, count: int, rng: np.random.Generator) -> Ledger:
        """A Bayesian bootstrap, in which no bucket ever drops out."""
        return self.ledger.weighted(self.weights * rng.exponential(size=(count, len(self.weights))))


@dataclass(frozen=True)
class Past:
    """The history's subscriptions of one kind."""

    book: Book
    followed: Array
    cycle: Cycle
    before: int


@dataclass(frozen=True)
class BillingEvidence:
    """One arm against the control. A book is known by its position in the arms' ledgers."""

    control: Subscribers
    treated: Subscribers
    history: Subscribers | None = None

    @property
    def arms(self) -> tuple[Subscribers, Subscribers]:
        return self.control, self.treated

    @property
    def is_usable(self) -> bool:
        return bool(self.books) and all(arm.whole.followed[-1] > 0 for arm in self.arms)

    @property
    def books(self) -> list[int]:
        """Those that hold any subscription."""
        positions = range(len(self.control.ledger.books))
        return [index for index in positions if any(arm.whole.books[index].starts.any() for arm in self.arms)]

    @property
    def waiting_arm(self) -> int | None:
        """An arm with no bill at all, while a free trial could still be the cause."""
        days = (len(self.control.whole.followed) - self.control.before) * self.cycle(0).period_days
        empty = [not any(book.starts.any() for book in arm.whole.books) for arm in self.arms]
        return empty.index(True) if any(empty) and days <= LONGEST_TRIAL else None

    def cycle(self, book: int) -> Cycle:
        return self.control.cycles[book // 2]

    def predates(self, book: int) -> bool:
        return book % 2 == 1

    def past(self, book: int) -> Past | None:
        history, own = self.history, self.cycle(book)
        for plan, cycle in enumerate(history.cycles if history else ()):
            # On periods longer than the interval, a ledger counts periods and not bills.
            if history and np.isclose(cycle.periods * cycle.period_days, own.periods * own.period_days, rtol=0.1):
                found = history.whole.books[2 * plan + book % 2]
                return Past(found, history.whole.followed, cycle, history.before) if found.starts.any() else None
        return None
