"""The share of an arm's units that start to subscribe in each period, seen and to come."""

import numpy as np
from scipy.ndimage import uniform_filter1d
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
    fitted = _fitted(evidence, book, counts[..., before:], followed[..., before:], horizon, rng)
    recent, later = np.split(fitted, [counts.shape[2] - before], axis=2)
    rates[:] = counts / followed
    # Late entrants have not reached the last periods. The fit speaks for them better than a few early ones do.
    unreached = 1 - followed[..., before:] / followed[..., before, None]
    rates[..., before:] += unreached * np.nan_to_num(recent - rates[..., before:])
    buyers = rates.sum(axis=2)
    factors = shrinkage(buyers[0], buyers[1], rng)
    rates[1] *= factors[:, None]
    if buyers.all():  # The later starts may differ as the earlier ones did, and the gap may close.
        usual, own = later.sum(axis=2)
        shrunk = shrinkage(usual, own, rng, np.log(buyers[1] * factors / buyers[0]).mean())
        later[1] *= (shrunk * (usual / own / shrunk) ** (1 - lasting_share(count, rng)))[:, None]
    starts[..., counts.shape[2] :] = later
    return starts


def _fitted(
    evidence: BillingEvidence, book: int, counts: Array, followed: Array, horizon: int, rng: np.random.Generator
) -> Array:
    """The rates in periods 1 to T; NaN before the recent ones, which set their height.

    The arms share a shape, each from its own first wave, which a trial may delay.
    """
    _, count, observed = counts.shape
    days, seen, units = evidence.cycle(book).period_days, counts.mean(axis=1), followed.mean(axis=1)
    week, waves = max(round(7 / days), 1), [_first_wave(own) for own in seen / units]
    # Whole weeks, so that the weekdays weigh alike.
    lengths = [max(int((1 - c.RUSH) * (observed - 1 - wave) / week), 1) * week for wave in waves]
    windows = [slice(max(observed - length, 0), observed) for length in lengths]
    past = _past_rates(evidence.past(book), days)
    shapes = [
        _shapes(np.arange(horizon) - wave, window.start - wave, days, past)
        for wave, window in zip(waves, windows, strict=True)
    ]

    log_weights = np.zeros(len(shapes[0]))
    for arm, window in enumerate(windows):
        log_weights += _fit(seen[arm, window], shapes[arm][:, window] * units[arm, window], week)
    if past is not None:  # The history's shape is noisy too, so half of its shortfall is forgiven.
        odds = len(log_weights) * c.HISTORY_STARTS / (1 - c.HISTORY_STARTS)
        log_weights[-1] = np.log(odds) + (log_weights[-1] + log_weights.max()) / 2
        # It must also give the control about the right share of its starts in the recent periods.
        usual = shapes[0][-1, :observed] * units[0]
        actual, share = seen[0, windows[0]].sum() + 1, usual[windows[0]].sum() / usual.sum()
        log_weights[-1] -= (
            np.log(actual / (share * seen[0].sum() + 1)) ** 2 / (c.HISTORY_STARTS_STD**2 + 2 / actual) / 2
        )
    chosen = rng.choice(len(log_weights), count, p=softmax(log_weights))
    as_before = (chosen == len(log_weights) - 1) & (past is not None)

    fitted = np.full((2, count, horizon), np.nan)
    for arm, window in enumerate(windows):
        shape = shapes[arm][chosen]
        expected = shape[:, :observed] * followed[arm]
        # Having seen no start lately does not rule out a few. Under the history's shape, all starts so far speak too.
        so_far = counts[arm].sum(axis=1) / expected.sum(axis=1)
        prior = np.where(as_before, c.FEW_DUE, 0.5)
        started = counts[arm, :, window].sum(axis=1) + rng.gamma(prior) * seen[arm].any()
        exposure = expected[:, window].sum(axis=1) + as_before * divide(prior, so_far, otherwise=0)
        since = max(window.start, waves[arm] + 1)
        fitted[arm, :, since:] = (started / exposure)[:, None] * shape[:, since:]
        if window.start <= waves[arm]:  # The first wave is all there is, and may end at once.
            fitted[arm] *= np.where(as_before, 1, rng.random(count) ** 2)[:, None]
    fitted[..., observed:] *= rng.lognormal(-(c.START_DRIFT**2) / 2, c.START_DRIFT, (count, 1))
    return fitted


def _fit(seen: Array, expected: Array, week: int) -> Array:
    """Each shape's log likelihood of how the starts divide among the weeks."""
    weeks = np.arange(0, len(seen), week)
    actual, expected = np.add.reduceat(seen, weeks), np.add.reduceat(expected, weeks, axis=1)
    fit = xlogy(actual, expected / expected.sum(axis=1, keepdims=True)).sum(axis=1)
    return np.asarray(fit / (1 + c.START_SHOCK**2 * actual.mean()))


def _first_wave(rates: Array) -> int:
    """The first period with half as many starts as the busiest."""
    return int((rates >= rates.max() / 2).argmax())


def _past_rates(past: Past | None, days: float) -> Array | None:
    """The history's starts from its first wave on. Small counts are drawn toward those of the month around them."""
    if not (past and np.isclose(past.cycle.period_days, days)):
        return None
    starts, followed = past.book.starts[past.before :], past.followed[past.before :]
    wave = _first_wave(divide(starts, followed, otherwise=0))
    starts, followed = (each[followed >= c.MATERIAL * followed[0]][wave:] for each in (starts, followed))
    if len(starts) < 2:
        return None
    span = 2 * round(15 / days) + 1
    usual = uniform_filter1d(starts[1:] + 0.5 / len(starts), span) / uniform_filter1d(followed[1:], span)
    smooth = usual * (starts[1:] + 1 / c.START_SHOCK**2) / (usual * followed[1:] + 1 / c.START_SHOCK**2)
    return np.asarray(np.r_[starts[0] / followed[0], smooth, smooth[-(len(smooth) // 4 + 1) :].mean()])


def _shapes(age: Array, recent: int, days: float, past: Array | None) -> Array:
    """(shapes, periods), by the time since the first wave. They fall from the age `recent`; the history's is last."""
    recent = max(recent, 0)
    since = (age - recent).clip(0)
    falls = [0.5 ** (since * days / life) for life in c.START_HALF_LIVES]
    falls += [(1 + since / (recent + 1)) ** -power for power in c.START_POWERS]
    shapes = [trickle + (1 - trickle) * fall for fall in falls for trickle in c.START_TRICKLES]
    if past is not None:
        shapes.append(past[age.clip(0, len(past) - 1)] * (age >= 0))
    return np.maximum(shapes, 1e-12)
