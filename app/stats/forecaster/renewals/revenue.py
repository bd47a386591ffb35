"""Puts buyers, prices, staying and timing together, with the refunds and extras that come beside the bills."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.ledger import Ledger
from app.stats.forecaster.billing import BillingEvidence
from app.stats.forecaster.billing_constants import WAITING_STD
from app.stats.forecaster.renewals.churn import Churn
from app.stats.forecaster.renewals.prices import draw_prices, log_price_ratio
from app.stats.forecaster.renewals.ratios import lasting_share, shrinkage
from app.stats.forecaster.renewals.starts import draw_starts
from app.stats.forecaster.renewals.timing import Timing, convolved, most_renewals


@dataclass(frozen=True)
class Revenue:
    """Each array is (arms, draws, periods 1 to T), per unit."""

    total: Array
    buyers: Array  # Subscriptions begun so far.
    subscribers: Array  # Those still running.
    run_rate: Array  # What those pay, spread evenly over their cycles.


def churn_of(evidence: BillingEvidence, book: int, horizon: int) -> Churn:
    renewals = most_renewals(evidence.cycle(book), evidence.control.before * evidence.predates(book) + horizon)
    return Churn.of(evidence, book, renewals, log_price_ratio(*(arm.whole.books[book] for arm in evidence.arms)))


def draw_revenue(evidence: BillingEvidence, horizon: int, count: int, rng: np.random.Generator) -> Revenue:
    replicates, before = [arm.resampled(count, rng) for arm in evidence.arms], evidence.control.before
    sums = np.zeros((4, 2, count, horizon))
    for book in evidence.books:
        cycle, periods = evidence.cycle(book), before + horizon
        staying = churn_of(evidence, book, horizon).staying(count, rng)
        wholes = [arm.whole.books[book] for arm in evidence.arms]
        amounts = staying * draw_prices(wholes, [each.books[book] for each in replicates], staying.shape[2], rng)
        starts = draw_starts(evidence, book, replicates, horizon, rng)
        billed = Timing.of(evidence, book, staying.mean(axis=1)).spread(amounts, periods, rng)
        bill = ((np.arange(periods) + 0.5) / cycle.periods).astype(int).clip(max=staying.shape[2] - 1)
        by_age = billed, np.ones_like(billed), staying[..., bill], amounts[..., bill] / cycle.periods
        for total, own in zip(sums, by_age, strict=True):
            total += convolved(starts, own)[..., before:]
    if (arm := evidence.waiting_arm) is not None:
        observed = replicates[0].followed.shape[1] - before
        share = (rng.random((count, 1)) < 0.5) * rng.lognormal(0, WAITING_STD, (count, 1))
        sums[:, arm, :, observed:] = share * sums[:, 1 - arm, :, :-observed]
    billed, buyers, subscribers, run_rate = sums
    return Revenue(billed + _beside(replicates, before, billed, subscribers, rng), buyers, subscribers, run_rate)


def _beside(
    replicates: list[Ledger], before: int, billed: Array, subscribers: Array, rng: np.random.Generator
) -> Array:
    """Refunds follow the bills, subscribers' extras the subscribers, and the others' extras go on at their rate."""
    followed = np.array([each.followed[:, before:] for each in replicates])
    _, count, observed = followed.shape
    recent, horizon = slice(observed // 3, observed), billed.shape[2]
    # Nothing says how fast those who never subscribed drift away.
    others = np.maximum(np.arange(1, horizon + 1) / observed, 1) ** -rng.uniform(0, 0.5, (count, 1))
    total = np.zeros_like(billed)
    for line, base in (
        ("refunds", billed),
        ("subscribers_extras", subscribers),
        ("others_extras", 0 * billed + others),
    ):
        seen = np.array([getattr(each, line)[:, before:] for each in replicates])
        # Refunds trail their bills, so a part of the window would pair them wrongly.
        window = slice(observed) if line == "refunds" else recent
        rates = divide(seen[..., window].sum(axis=2), (base[..., window] * followed[..., window]).sum(axis=2), 0)
        rates[1] *= shrinkage(np.abs(rates[0]), np.abs(rates[1]), rng)
        rates[1] = rates[0] + (rates[1] - rates[0]) * lasting_share(count, rng)
        if line == "refunds":  # They may be of first bills alone.
            rates *= lasting_share(count, rng)
        total[..., :observed] += seen / followed
        total[..., observed:] += rates[..., None] * base[..., observed:]
    return total
