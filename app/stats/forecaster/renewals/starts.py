"""The share of an arm's units that start to subscribe in each period, seen and to come."""

import numpy as np
from scipy.special import softmax, xlogy

from app.stats.arrays import Array, divide
from app.stats.data.ledger import Ledger
from app.stats.forecaster import billing_constants as c
from app.stats.forecaster.billing import BillingEvidence, Past
from app.stats.forecaster.renewals.ratios import lasting_share, shrinkage


def draw_starts(
    evidence: BillingEvidence, book: int, replicates: list[Ledger], horizon: int, rng: np.random.Generator
) -> Array:
    """(arms, draws, periods from the ledger's first)."""
    before, count = evidence.control.before, len(replicates[0].followed)
    counts = np.array([each.books[book].starts for each in replicates])
    followed = np.array([each.followed for each in replicates])
    starts = np.zeros((2, count, before + horizon))
    rates = starts[..., : counts.shape[2]]
    if evidence.predates(book):  # The treatment cannot have changed who subscribed before it.
        rates[:] = counts.sum(axis=0) / followed.sum(axis=0)
        return starts
    rates[:] = counts / followed
    buyers = rates.sum(axis=2)
    factors = shrinkage(buyers[0], buyers[1], rng)
    rates[1] *= factors[:, None]
    centre = np.log(buyers[1] * factors / buyers[0]).mean() if buyers.all() else 0
    starts[..., counts.shape[2] :] = _later(
        evidence, book, counts[..., before:], followed[..., before:], horizon, centre, rng
    )
    return starts


def _later(
    evidence: BillingEvidence,
    book: int,
    counts: Array,
    followed: Array,
    horizon: int,
    centre: float,
    rng: np.random.Generator,
) -> Array:
    """The arms share a shape, each from its own first wave, which a trial may delay. Recent starts set its height."""
    _, count, observed = counts.shape
    days, seen = evidence.cycle(book).period_days, counts.mean(axis=1)
    week = max(round(7 / days), 1)
    waves = [_first_wave(own) for own in seen / followed.mean(axis=1)]
    # Whole weeks, so that the weekdays weigh alike.
    recent = [min(max(int((1 - c.RUSH) * (observed - 1 - wave) / week), 1) * week, observed) for wave in waves]
    past = evidence.past(book)
    past = past if past and np.isclose(past.cycle.period_days, days) else None
    shapes = [
        _shapes(np.arange(horizon) - wave, observed - own - wave, days, past)
        for wave, own in zip(waves, recent, strict=True)
    ]

    log_weights = np.zeros(len(shapes[0]))
    if past:
        log_weights[-1] = np.log(len(log_weights) * c.HISTORY_STARTS / (1 - c.HISTORY_STARTS))
    for arm, own in enumerate(recent):
        window = slice(observed - own, observed)
        weeks = np.arange(0, own, week)
        expected = np.add.reduceat(shapes[arm][:, window] * followed[arm, :, window].mean(axis=0), weeks, axis=1)
        actual = np.add.reduceat(seen[arm, window], weeks)
        fit = xlogy(actual, expected / expected.sum(axis=1, keepdims=True)).sum(axis=1)
        log_weights += fit / (1 + c.START_SHOCK**2 * actual.mean())
    chosen = rng.choice(len(log_weights), count, p=softmax(log_weights))

    later, heights = np.empty((2, count, horizon - observed)), np.empty((2, count))
    for arm, own in enumerate(recent):
        window = slice(observed - own, observed)
        # Having seen no start lately does not rule out a few.
        started = counts[arm, :, window].sum(axis=1) + rng.gamma(0.5, size=count) * seen[arm].any()
        heights[arm] = started / (shapes[arm][chosen, window] * followed[arm, :, window]).sum(axis=1)
        later[arm] = heights[arm, :, None] * shapes[arm][chosen, observed:]
        if observed - own <= waves[arm] and seen[arm].any():  # The first wave is all there is, and may end at once.
            later[arm] *= np.where(bool(past) & (chosen == len(log_weights) - 1), 1, rng.random(count) ** 2)[:, None]
    totals = later.sum(axis=2)
    later[1] *= shrinkage(totals[0], totals[1], rng, centre)[:, None]
    if totals.all():
        later[1] *= ((totals[0] / later[1].sum(axis=1)) ** (1 - lasting_share(count, rng)))[:, None]
    later *= rng.lognormal(-(c.START_DRIFT**2) / 2, c.START_DRIFT, (count, 1))
    return later


def _first_wave(rates: Array) -> int:
    """The first period with half as many starts as the busiest."""
    return int((rates >= rates.max() / 2).argmax())


def _shapes(age: Array, recent: int, days: float, past: Past | None) -> Array:
    """(shapes, periods), by the periods since the first wave. Each is 1 at the age `recent`; the history's is last."""
    age, recent = age.clip(0), max(recent, 0)
    since = (age - recent).clip(0)
    falls = [0.5 ** (since * days / life) for life in c.START_HALF_LIVES]
    falls += [(1 + since / (recent + 1)) ** -power for power in c.START_POWERS]
    shapes = [trickle + (1 - trickle) * fall for fall in falls for trickle in c.START_TRICKLES]
    if past:
        followed = past.followed[past.before :]
        enough = followed >= c.MATERIAL * followed[0]
        rates = divide(past.book.starts[past.before :] + 0.5 / len(followed), followed, otherwise=0)[enough]
        rates = rates[_first_wave(rates) :]
        shapes.append(np.r_[rates, rates[-(len(rates) // 4 + 1) :].mean()][age.clip(max=len(rates))])
    return np.maximum(shapes, 1e-12)
