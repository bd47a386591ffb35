"""In which period each bill falls. That turns on the cycle's true length, and on when in a period people subscribe."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from app.stats.arrays import Array, divide
from app.stats.data.ledger import Book, Cycle
from app.stats.forecaster import billing_constants as c
from app.stats.forecaster.billing import BillingEvidence

MOMENTS = 7  # Within a period.
# The shares of the starts at each moment: spread evenly, or all or half at one, as at entry or at a trial's end.
PHASES = np.vstack([np.full(MOMENTS, 1 / MOMENTS), np.eye(MOMENTS), (np.eye(MOMENTS) + 1 / MOMENTS) / 2])
PHASE_CHANCES = np.r_[MOMENTS, np.tile(np.r_[MOMENTS / 2, np.full(MOMENTS - 1, 0.5)], 2)]
FIGURES_A_WAVE, MOST_WAVES = 4, 6  # How much a wave of renewals tells.


@dataclass(frozen=True)
class Timing:
    cycle: Cycle
    lengths: Array  # In periods.
    log_weights: Array  # (lengths,)
    phase_weights: Array  # (arms, lengths, phases)

    @classmethod
    def of(cls, evidence: BillingEvidence, book: int, staying: Array) -> "Timing":
        """`staying` is (arms, bills). Each hypothesis is tried on the renewals that were seen in each period."""
        cycle, past = evidence.cycle(book), evidence.past(book)
        lengths, chances = _lengths(cycle)
        fits = np.array(
            [
                _fit(arm.whole.books[book], arm.whole.followed, arm.before, cycle, own)
                for arm, own in zip(evidence.arms, staying, strict=True)
            ]
        )
        log_weights = np.log(chances) + logsumexp(fits, axis=2).sum(axis=0)
        if past and past.cycle == cycle:
            log_weights += logsumexp(_fit(past.book, past.followed, past.before, cycle, staying[0]), axis=1)
        return cls(cycle, lengths, log_weights, softmax(fits, axis=2))

    def spread(self, amounts: Array, periods: int, rng: np.random.Generator) -> Array:
        """From (arms, draws, bills) to (arms, draws, periods since the start)."""
        count = amounts.shape[1]
        length, luck = rng.choice(len(self.lengths), count, p=softmax(self.log_weights)), rng.random((count, 1))
        # The arms share their luck, so that they have the same phase unless the data say otherwise.
        phase = (luck > self.phase_weights[:, length].cumsum(axis=2)[..., :-1]).sum(axis=2)
        spread = np.empty((2, count, periods))
        for index in np.unique(length):
            rows = length == index
            by_moment = _by_moment(amounts[:, rows], self.lengths[index], self.cycle, periods)
            spread[:, rows] = np.einsum("adm,madp->adp", PHASES[phase[:, rows]], by_moment)
        return spread


def convolved(starts: Array, by_age: Array) -> Array:
    """Along the last axis. Rounding would leave specks in the periods with no bill."""
    length = starts.shape[-1] + by_age.shape[-1]  # `scipy.signal` does this too, and is slow to import.
    sums = np.fft.irfft(np.fft.rfft(starts, length) * np.fft.rfft(by_age, length), length)[..., : starts.shape[-1]]
    return np.where(np.abs(sums) > 1e-12 * np.abs(sums).max(), sums, 0)


def most_renewals(cycle: Cycle, periods: int) -> int:
    return int(periods / _lengths(cycle)[0].min() - 1e-9)


def _lengths(cycle: Cycle) -> tuple[Array, Array]:
    if cycle.periods == round(cycle.periods):
        return np.array([cycle.periods]), np.ones(1)
    days, chances = np.array(list(c.MONTH_DAYS.items())).T
    if cycle.interval == "month":
        return days / cycle.period_days, chances
    return np.array([cycle.periods]), np.ones(1)


def _by_moment(amounts: Array, length: float, cycle: Cycle, periods: int) -> Array:
    """(moments, …, periods): where the bills along the last axis fall, for a start at each moment of its period."""
    bills = np.arange(amounts.shape[-1])
    is_calendar = (length * cycle.period_days) % 1 > 0.01 and length != round(length)
    slips = np.array([-1, 0, 0, 1] if is_calendar else [0]) / cycle.period_days  # Months differ by a day or so.
    placed = np.zeros((MOMENTS, len(bills), periods + 1))
    for moment in range(MOMENTS):
        for slip in slips:
            ages = (moment + 0.5) / MOMENTS + bills * length + slip * (bills > 0)
            placed[moment, bills, ages.astype(int).clip(max=periods)] += 1 / len(slips)
    return np.array([amounts @ own[:, :-1] for own in placed])


def _fit(book: Book, followed: Array, before: int, cycle: Cycle, staying: Array) -> Array:
    """(lengths, phases): log weights."""
    periods, lengths = len(followed), _lengths(cycle)[0]
    log_weights = np.tile(np.log(PHASE_CHANCES), (len(lengths), 1))
    if not book.renewals.any():
        return log_weights
    # The book's own rates where it has them, so that only the timing is on trial.
    usual = np.pad(divide(staying[1:], staying[:-1], otherwise=0), (0, len(book.due)), constant_values=1)[
        : len(book.due)
    ]
    paying = np.r_[0, ((book.renewed + c.FEW_DUE * usual) / (book.due + c.FEW_DUE)).cumprod()]
    starts = divide(book.starts, followed, otherwise=0)[None, None]
    by_age = np.array([PHASES @ _by_moment(paying, length, cycle, periods) for length in lengths])
    misses = (convolved(starts, by_age) * followed - book.renewals)[..., before:]
    size = (book.renewals**2).sum()
    waves = min(int(np.count_nonzero(book.bills[1:])), MOST_WAVES)
    slack = c.TIMING_SLACK**2 + 1 / book.renewals.sum()
    return np.asarray(log_weights - FIGURES_A_WAVE * waves / 2 * np.log((misses**2).sum(axis=2) / size + slack))
