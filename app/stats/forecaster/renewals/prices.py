"""What a subscriber pays at each bill. An offer shows as first bills that are lower than the later ones."""

import numpy as np

from app.stats.arrays import Array, divide
from app.stats.data.ledger import Book
from app.stats.forecaster import billing_constants as c
from app.stats.forecaster.renewals.ratios import shrinkage


def log_price_ratio(control: Book, treated: Book) -> float:
    """Of the latest bills. It is 0 unless both arms have some."""
    prices = [_latest(book, _known(book)) for book in (control, treated)]
    return float(np.log(prices[1] / prices[0])) if all(prices) else 0


def draw_prices(wholes: list[Book], replicates: list[Book], bills: int, rng: np.random.Generator) -> Array:
    """(arms, draws, bills)."""
    known = [min(_known(book), bills) for book in wholes]
    latest = np.array([_latest(book, own) for book, own in zip(replicates, known, strict=True)])
    factors = shrinkage(latest[0], latest[1], rng)
    prices = np.repeat(latest[..., None], bills, axis=2)
    for arm, (book, own) in enumerate(zip(replicates, known, strict=True)):
        prices[arm, :, :own] = divide(book.amount[:, :own], book.bills[:, :own], otherwise=0)
    prices[1] *= factors[:, None]
    cut = (1 - divide(prices[1, :, -1], prices[0, :, -1], otherwise=1)).clip(0)
    ends = (rng.random(len(cut)) < c.OFFER_CHANCE * cut**2) & (known[1] > 0)
    prices[1, ends, known[1] :] = prices[0, ends, known[1] :]
    return prices


def _known(book: Book) -> int:
    """How many bills were paid often enough to show their price."""
    return max(int((book.bills >= c.FEW_DUE).sum()), int(book.bills[0] > 0))


def _latest(book: Book, known: int) -> Array:
    """The mean of the last third of those bills, and of any after them."""
    start = 2 * known // 3
    return divide(book.amount[..., start:].sum(axis=-1), book.bills[..., start:].sum(axis=-1), otherwise=0)
