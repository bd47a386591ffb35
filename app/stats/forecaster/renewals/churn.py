"""The chance to leave at each renewal, in both arms.

The log odds of the control, the arm and the history are jointly normal under each of some hypotheses, and each
hypothesis is weighted by how well it explains the renewals that have fallen due.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, softmax

from app.stats.arrays import Array, divide
from app.stats.data.ledger import Book
from app.stats.forecaster import billing_constants as c
from app.stats.forecaster.billing import BillingEvidence, Subscribers

OWN_STEPS, STEP_GROWTH = 13, 1.25  # Later renewals share a hazard with their neighbours.


@dataclass(frozen=True)
class Churn:
    steps: Array  # For each renewal, the position of its hazard.
    means: Array  # (hypotheses, cells): the control's steps, then the arm's, then the history's.
    factors: Array  # (hypotheses, cells, causes): the prior is means + factors @ standard normals.
    cells: Array  # Those that were seen,
    seen: Array  # their log odds,
    noise: Array  # and the variances of those.
    weights: Array
    history_is_alike: float  # The chance of that.

    @classmethod
    def of(cls, evidence: BillingEvidence, book: int, renewals: int, log_price_ratio: float) -> "Churn":
        past = evidence.past(book)
        books = [arm.whole.books[book] for arm in evidence.arms] + ([past.book] if past else [])
        tenures = np.arange(1, max(renewals, *(len(each.due) for each in books)) + 1)
        growth = OWN_STEPS + np.log(tenures / OWN_STEPS) / np.log(STEP_GROWTH)
        steps = np.where(tenures <= OWN_STEPS, tenures, np.ceil(growth)).astype(int) - 1
        middles = np.bincount(steps, tenures) / np.bincount(steps)

        due, left = np.concatenate([_counts(each, _late_share(books), steps) for each in books], axis=1)
        cells = np.flatnonzero(due >= 1)
        left, stayed = left[cells] + 0.5, (due - left)[cells] + 0.5
        seen = np.log(left / stayed)
        noise = (1 / left + 1 / stayed) * max(_design_effect(arm, book) for arm in evidence.arms)

        means, factors, chances, alike = _priors(middles, log_price_ratio, has_history=past is not None)
        covariance = factors[:, cells] @ factors[:, cells].mT + np.diag(noise)
        errors = seen - means[:, cells]
        distances = (errors * np.linalg.solve(covariance, errors[..., None])[..., 0]).sum(axis=1)
        weights = softmax(np.log(chances) - (np.linalg.slogdet(covariance)[1] + distances) / 2)
        return cls(steps[:renewals], means, factors, cells, seen, noise, weights, float(weights @ alike))

    def staying(self, count: int, rng: np.random.Generator) -> Array:
        """(arms, draws, 1 + renewals): the share of subscribers who pay each bill."""
        chosen, paths = rng.choice(len(self.weights), count, p=self.weights), np.empty((count, self.means.shape[1]))
        for hypothesis in np.unique(chosen):
            rows, factors = np.flatnonzero(chosen == hypothesis), self.factors[hypothesis]
            prior = self.means[hypothesis] + rng.standard_normal((len(rows), factors.shape[1])) @ factors.T
            errors = self.seen - prior[:, self.cells] + rng.normal(0, self.noise**0.5, (len(rows), len(self.cells)))
            cross = factors[self.cells] @ factors.T
            paths[rows] = prior + errors @ np.linalg.solve(cross[:, self.cells] + np.diag(self.noise), cross)
        odds = paths.reshape(count, 3, -1)[:, :2, self.steps].swapaxes(0, 1)
        return np.pad(expit(-odds).cumprod(axis=2), ((0, 0), (0, 0), (1, 0)), constant_values=1)


def _late_share(books: list[Book]) -> float:
    """Late renewals for each one on time."""
    late, on_time = np.sum([(each.late.sum(), (each.renewed - each.late - each.open).sum()) for each in books], axis=0)
    return float(late / (on_time + c.FEW_DUE))


def _counts(book: Book, late_share: float, steps: Array) -> Array:
    """By step: the renewals that fell due, and those that were lost. Some retries are still to come."""
    lost = (book.due - book.renewed - late_share * book.open).clip(0)
    return np.array([np.bincount(steps[: len(lost)], line, steps[-1] + 1) for line in (book.due, lost)])


def _design_effect(arm: Subscribers, index: int) -> float:
    """How much more the first renewals vary between buckets than independent ones would, as they do in clusters."""
    book = arm.ledger.books[index]
    due, renewed = arm.weights * book.due[:, 0], arm.weights * book.renewed[:, 0]
    rate = divide(renewed.sum(), due.sum(), otherwise=0)
    return max(float(divide(((renewed - rate * due) ** 2).sum(), due.sum() * rate * (1 - rate), otherwise=1)), 1)


def _priors(tenures: Array, log_price_ratio: float, *, has_history: bool) -> tuple[Array, Array, Array, Array]:
    """Each hypothesis's means, factors and chance, and whether the history is like the control under it."""
    size, ones = len(tenures), np.ones((len(tenures), 1))
    walk = np.tril(np.ones((size, size))) * np.sqrt(np.diff(np.log(tenures), prepend=0))
    first = (tenures == 1)[:, None]
    shared = np.hstack(
        [c.CHURN_LEVEL_STD * ones, c.FIRST_CHURN_STD * first, c.CHURN_WALK * walk, c.CHURN_WOBBLE * np.eye(size)]
    )
    gaps = c.HISTORY_GAPS if has_history else {(0.0, 0.0): 1.0}
    means, factors, chances, alike = [], [], [], []
    for (spread, spread_chance), (life, life_chance), (gap, gap_chance) in product(
        c.ODDS_SIZES.items(), c.ODDS_LIVES.items(), gaps.items()
    ):
        left, spread = np.exp((1 - tenures) / life), np.hypot(spread, c.CHURN_BY_PRICE_STD * log_price_ratio)
        treated = spread * np.hstack([left[:, None], c.ODDS_WALK * walk])
        past, none = np.hstack([gap[0] * ones, gap[1] * walk]), 0 * treated
        own = np.block([[shared, none, none], [shared, treated, none], [shared, none, past]])
        for loyalty in c.LOYALTIES:
            control = c.CHURN_LEVEL + c.FIRST_CHURN * (tenures == 1) - np.log1p((tenures - 1) / loyalty)
            means.append(np.r_[control, control + c.CHURN_BY_PRICE * log_price_ratio * left, control])
            factors.append(own)
            chances.append(spread_chance * life_chance * gap_chance)
            alike.append(gap == min(gaps))
    return np.array(means), np.array(factors), np.array(chances), np.array(alike, float)
