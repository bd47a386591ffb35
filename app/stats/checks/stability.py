"""A Wald test that the outcome's slopes on the earlier metrics are the same in each period. Needs only moments."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from app.errors import quote
from app.stats.arrays import Array, divide
from app.stats.checks.base import LEVEL, RESOLUTION, Check, bonferroni, in_words, status_of
from app.stats.data.buckets import Buckets
from app.stats.data.design import Design
from app.stats.data.moments import solve, standardise

BUCKETS_PER_RESTRICTION = 3
COLLINEAR = 1e-8


@dataclass(frozen=True)
class TransitionRegression:
    """The regression that is repeated: the outcome in each of `periods` on some metrics `lag` periods before."""

    design: Design
    periods: list[int]
    lag: int
    metrics: Array  # positions among the design's
    outcome: Array  # weights on the outcome's one or two metrics

    def outcome_std(self, arm: Buckets) -> float:
        """Between units, over the compared periods."""
        moments = arm.moments(np.ones((1, len(arm))))
        columns = (self.design.at(period)[: len(self.outcome)] for period in self.periods)
        return float(
            np.sqrt(np.mean([self.outcome @ moments.block(own, own)[0] @ self.outcome for own in columns]).clip(0))
        )


@dataclass(frozen=True)
class _Wald:
    statistic: float
    restrictions: int
    p_value: float
    size: float


def stability(regression: TransitionRegression, arms: dict[str, Buckets]) -> Check:
    if not len(regression.metrics):
        return Check("stability", "not_applicable", '"match_on" names no metric, so there are no slopes to compare.')
    needed = BUCKETS_PER_RESTRICTION * len(regression.metrics) * (len(regression.periods) - 1) + len(
        regression.design.covariates
    )
    if min(map(len, arms.values())) < needed:
        message = 'There are too many slopes to compare for arms of this size. Choose fewer "pairs" or "match_on".'
        return Check("stability", "not_applicable", message)
    tests = {label: _wald(regression, buckets) for label, buckets in arms.items()}
    p_value = bonferroni(test.p_value for test in tests.values())
    label, worst = min(tests.items(), key=lambda item: (item[1].p_value, -item[1].size))
    found = f"in {quote(label)}, one set of slopes for all periods moves a prediction by {in_words(worst.size)}"
    message = (
        f"The earlier metrics predict the outcome differently from period to period: {found}. The linear model "
        "learns from the last period alone, so its forecast depends on which period that was. See whether "
        "earlier cut-offs agree, with a backtest."
        if p_value < LEVEL
        else f"The earlier metrics predict the outcome in the same way in each period, within chance: {found}."
    )
    details = [
        {"group": label, "lag": regression.lag, **vars(test), "asymptotic_p_value": _asymptotic(test)}
        for label, test in tests.items()
    ]
    return Check("stability", status_of(p_value), message, worst.statistic, p_value, worst.size, details)


def _asymptotic(test: _Wald) -> float:
    return float(chdtrc(test.restrictions, test.statistic)) if test.restrictions else 1.0


def _products(regression: TransitionRegression, buckets: Buckets, period: int) -> Array:
    """Each bucket's cross-products of the lagged metrics and the outcome, net of the period's covariates."""
    design, lags = regression.design, len(regression.metrics)
    columns = [
        design.at(period - regression.lag)[regression.metrics],
        design.at(period)[: len(regression.outcome)],
        design.covariates,
    ]
    cross = buckets.cross(np.concatenate(columns))
    own = lags + len(regression.outcome)
    recipe = np.eye(cross.shape[1], lags + 1)
    recipe[lags:own, lags] = regression.outcome
    if len(design.covariates):
        total = cross.sum(axis=0, keepdims=True)
        recipe[own:] = -solve(total[:, own:, own:], total[:, own:] @ recipe)[0]
    products: Array = recipe.T @ cross @ recipe
    return products


def _wald(regression: TransitionRegression, buckets: Buckets) -> _Wald:
    products = np.stack([_products(regression, buckets, period) for period in regression.periods], axis=1)
    total = products.sum(axis=0)
    pooled = total.sum(axis=0, keepdims=True)
    common = solve(pooled[:, :-1, :-1], pooled[:, :-1, -1:])
    own = np.concatenate([solve(period[None, :-1, :-1], period[None, :-1, -1:]) for period in total])
    moved = ((own - common) * (total[:, :-1, :-1] @ (own - common))).sum()
    size = float(np.sqrt(divide(moved, pooled[0, -1, -1], otherwise=0).clip(0)))
    if size < RESOLUTION / 10:
        return _Wald(0, 0, 1, size)
    share = np.concatenate([solve(pooled[:, :-1, :-1], period[None, :-1, :-1]) for period in total]).mT

    def scores(slopes: Array) -> Array:
        """Each bucket's pull on each period's slopes, less its pull on the common ones."""
        pull = products[..., :-1, -1:] - products[..., :-1, :-1] @ slopes
        net: Array = (pull - share @ pull.sum(axis=1, keepdims=True))[:, :-1].reshape(len(pull), -1)
        return net

    restricted = scores(common)
    statistic, _ = _distance(restricted.sum(axis=0), scores(own))
    # The χ² of that statistic rejects far too often on counts. With the covariance taken under the hypothesis,
    # the same distance is Hotelling's T², whose level holds.
    distance, rank = _distance(restricted.sum(axis=0), restricted)
    groups = len(buckets)
    ratio = divide(np.array(distance * (groups - rank)), np.array(rank * max(groups - distance, 0)), np.inf)
    return _Wald(statistic, rank, float(fdtrc(rank, groups - rank, ratio)) if rank else 1, size)


def _distance(total: Array, scores: Array) -> tuple[float, int]:
    correlation, scale = standardise(scores.T @ scores)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > COLLINEAR
    return float((((total * scale) @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
