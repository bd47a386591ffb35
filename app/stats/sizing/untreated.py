"""How untreated units vary, carried from a history over the periods of a planned experiment."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from app.stats.arrays import Array, divide
from app.stats.data.moments import UNITS_PER_SLOPE, solve, standardise
from app.stats.forecaster.candidates.hazards import hazards_of, outcome_of, survival_of
from app.stats.forecaster.observations import EventForm

MEMORIES = np.linspace(0.95, 0.2, 16)  # The longest wins a tie, as with two lags, since that is the cautious choice.
SWEEPS = 200
FEW_PERIODS = 4
DAMPING = 0.9  # Of a trend, in each period past the history.


@dataclass(frozen=True)
class Untreated:
    """Some series of one unit, in the pre-periods and then in periods 1 to T."""

    means: Array  # (periods, series)
    covariance: Array  # Period by period, with the series varying fastest.
    before: int
    misfit: float = 0  # The largest error in the first series' correlation at any lag.

    @classmethod
    def of(cls, means: Array, covariance: Array, rows: int, had_before: int, before: int, horizon: int) -> "Untreated":
        """The history has `rows` units or buckets and `had_before` pre-periods; the experiment will have `before`."""
        periods, series = means.shape
        stds = np.sqrt(np.diag(covariance).clip(0)).reshape(periods, series)
        seen, usual = standardise(covariance)[0], stds > 0
        # Where units have just arrived, the first period says little of how the later ones go together.
        usual[0] &= bool(had_before) or periods <= FEW_PERIODS
        varies = np.outer(usual, usual).reshape(periods, series, periods, series)
        blocks = seen.reshape(varies.shape) * varies
        lags = periods - int(not usual[0].any())
        sums, counts = (np.array([np.trace(each, lag, 0, 2) for lag in range(lags)]) for each in (blocks, 1.0 * varies))
        by_lag = divide(sums + sums.mT, counts + counts.mT, otherwise=0)
        memory, parts = min(((each, _parts(by_lag, each)) for each in MEMORIES), key=lambda fit: _loss(by_lag, *fit))
        misfit = np.abs(by_lag[:, 0, 0] - parts[:, 0, 0] @ _decays(memory, lags)).max()

        decays = _decays(memory, before + horizon)
        correlation = standardise(np.sum(list(map(np.kron, map(toeplitz, decays), parts)), axis=0))[0]
        shared = np.arange(-min(before, had_before) * series, min(periods - had_before, horizon) * series)
        own = seen[np.ix_(*[had_before * series + shared] * 2)]
        correlation = _holding(correlation, before * series + shared, own, rows / (rows + UNITS_PER_SLOPE * len(own)))
        # The pre-periods serve only as regressors, so their scale does not matter.
        means, stds = (
            np.pad(_continued(each[had_before:], horizon), ((before, 0), (0, 0)), "edge") for each in (means, stds)
        )
        return cls(means, correlation * np.outer(stds, stds), before, float(misfit))

    @classmethod
    def of_event(cls, means: Array, form: EventForm, horizon: int) -> "Untreated":
        """An event that happens once has no variance but that of its timing."""
        hazards = _continued(hazards_of(survival_of(means, form))[:, None], horizon)[:, 0]
        survival = np.exp(-hazards.cumsum())
        covariance = np.minimum.outer(survival, survival) - np.outer(survival, survival)
        if form == "at":
            covariance = np.diff(np.diff(covariance, axis=0, prepend=0), axis=1, prepend=0)
        return cls(outcome_of(survival, form)[:, None], covariance, 0)


def _decays(memory: float, lags: int) -> Array:
    """What a unit keeps for good, what it keeps for a while, and what belongs to one period."""
    return np.asarray(np.array([[1], [memory], [0]]) ** np.arange(lags))


def _parts(by_lag: Array, memory: float) -> Array:
    """The three parts' correlation matrices, by least squares among those that a covariance can have."""
    decays, weights = _decays(memory, len(by_lag)), np.arange(len(by_lag), 0, -1)
    gram, targets = (decays * weights) @ decays.T, np.tensordot(decays * weights, by_lag, 1)
    parts = np.tensordot(np.linalg.pinv(gram), targets, 1)
    for part in np.tile(np.arange(3), SWEEPS):
        values, vectors = np.linalg.eigh(
            parts[part] + (targets[part] - np.tensordot(gram[part], parts, 1)) / gram[part, part]
        )
        parts[part] = (vectors * values.clip(0)) @ vectors.T
    return parts


def _loss(by_lag: Array, memory: float, parts: Array) -> float:
    errors = by_lag - np.tensordot(_decays(memory, len(by_lag)).T, parts, 1)
    return round(float(np.arange(len(by_lag), 0, -1) @ (errors**2).sum(axis=(1, 2))), 9)


def _holding(model: Array, places: Array, seen: Array, trust: float) -> Array:
    """The model's correlations, moved towards those that were seen. The other periods follow by their regressions."""
    own = model[np.ix_(places, places)]
    slopes = solve(own[None], model[None, places])[0]
    return standardise(model + trust * slopes.T @ (seen - own) @ slopes)[0]


def _continued(values: Array, periods: int) -> Array:
    """(periods, series). A fall in the later half goes on ever more slowly. A rise is not counted on."""
    seen, recent = len(values), values[len(values) // 2 :]
    level, slope = recent.mean(axis=0), np.zeros(values.shape[1])
    if len(recent) > 2:
        slope = divide(np.polyfit(np.arange(len(recent)), recent, 1)[0], level, otherwise=0).clip(max=0)
    steps = (len(recent) - 1) / 2 + (DAMPING ** np.arange(max(periods - seen, 0))).cumsum()
    return np.asarray(np.r_[values[:periods], level * np.exp(np.outer(steps, slope))])
