"""The chance of `ship` by each period, at any size.

A real readout is too slow to run on thousands of experiments at every look. So a few hundred looks are rehearsed, and a
Gaussian process learns the readout's score from the period, the lift's z-score and the noise in the lift's course. It
then answers for the thousands, with its own errors added back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Array
from app.stats.sizing.trial import Trial

FIRST_LOOK = 3  # No readout ships before its model could be tried.
SCOUTING_LOOKS, AIMED_LOOKS = 60, 130
EXPERIMENTS = 2000
# The sizes that are tried, as the lift's z-score. The largest is 18 times what a t-test needs for a power of 80%.
Z_SCORES, SIZES = (1.0, 12.0), 48
# The process's prior: how fast the score bends with the two logarithms, its slopes on the noise, and what is left.
BENDS, SLOPE, SCATTER = np.array([1.2, 1.2]), 0.1, 0.2
PERSISTENCE = 0.6  # Of what is left, from one look to the next.
NEIGHBOURS = 60

# From a size, an experiment's noise and a seed: its score, and the score that it needs.
Readout = Callable[[float, Array, int], tuple[float, float]]


@dataclass(frozen=True)
class PowerCurves:
    periods: Array
    sizes: Array
    power: Array  # (periods, sizes)
    largest: Array  # By period: the size beyond which more units do next to nothing.

    def reaching(self, target: float) -> tuple[Array, Array]:
        """By period: the least size that has the power, or else the largest worth trying, and the power there."""
        sizes, powers = [], []
        for row, largest in zip(np.maximum.accumulate(self.power, axis=1), self.largest, strict=True):
            first = int(np.argmax(row >= target))
            near = slice(max(first - 1, 0), first + 1) if row[-1] >= target else slice(-1, None)
            size = min(np.exp(np.interp(target, row[near], np.log(self.sizes[near]))), largest)
            sizes.append(size)
            powers.append(np.interp(np.log(size), np.log(self.sizes), row))
        return np.array(sizes), np.array(powers).round(3)


def power_curves(
    trial: Trial,
    readout: Readout,
    last: int,
    target: float,
    size: int | None,
    seed: int,
    report: Callable[[float], None],
) -> PowerCurves:
    """For looks up to period `last`. They are surest near the `target`, or at the one `size` if that is given."""
    rng, periods = np.random.default_rng(seed), np.arange(FIRST_LOOK, last + 1)
    courses = list(trial.courses(rng, EXPERIMENTS, last))[FIRST_LOOK - 2 :]
    z_scores, smallest = np.array([each for each, _ in courses]), np.array(list(map(trial.smallest, periods.tolist())))
    lowest, largest = (np.maximum(divided**2, smallest) for divided in np.outer(Z_SCORES, 1 / z_scores.clip(1e-6)))
    sizes = np.array([size], float) if size else np.geomspace(lowest.min(), largest.max() * 1.01, SIZES)
    looks: list[_Look] = []

    def rehearse(row: int, size: float) -> None:
        report(len(looks) / (SCOUTING_LOOKS + AIMED_LOOKS))
        noise = trial.noise(rng, periods[row])
        course = noise.ravel() @ trial.contrasts(periods[row])[1]
        score, needed = readout(size, noise, int(rng.integers(2**32)))
        looks.append(_Look(periods[row], z_scores[row] * np.sqrt(size), course, score, needed))

    def curves(count: int) -> PowerCurves:
        emulator, left = _Emulator(looks), rng.standard_normal(count)
        shipped, power = np.zeros((len(sizes), count), bool), []
        for period, (z_score, course), least in zip(periods.tolist(), courses, smallest, strict=True):
            left = PERSISTENCE * left + np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal(count)
            for own, each in zip(shipped, sizes, strict=True):
                if each >= least:
                    own |= emulator.ships(period, z_score * np.sqrt(each), course[:count], left)
            power.append(shipped.mean(axis=1))
        return PowerCurves(periods, sizes, np.array(power), largest)

    from scipy.stats import qmc  # It is slow to import, and few jobs need it.

    spread = qmc.Halton(2, seed=rng).random(SCOUTING_LOOKS + AIMED_LOOKS)
    rows = (FIRST_LOOK * ((last + 1) / FIRST_LOOK) ** spread[:, 0]).astype(int) - FIRST_LOOK
    for row, place in zip(rows[:SCOUTING_LOOKS], spread[:, 1], strict=False):
        rehearse(row, size or lowest[row] * (largest[row] / lowest[row]) ** np.sqrt(place))
    scouted = curves(EXPERIMENTS // 4)
    aims, reached = (np.full(len(periods), size), scouted.power[:, 0]) if size else scouted.reaching(target)
    # Looks at which nothing ships deserve no more rehearsals.
    start = min(int(np.argmax(reached > min(0.02, reached[-1] / 2))), len(periods) - 1)
    for along, place in spread[SCOUTING_LOOKS:]:
        row = int(periods[start] * ((last + 1) / periods[start]) ** along) - FIRST_LOOK
        rehearse(row, size or aims[row] * 2 ** (1.5 * place - 1))
    return curves(EXPERIMENTS)


@dataclass(frozen=True)
class _Look:
    period: int
    z_score: float
    course: Array
    score: float
    needed: float


class _Emulator:
    """The score is smooth in the period and the observed z-score, and near those it is linear in the noise."""

    def __init__(self, looks: list[_Look]) -> None:
        self.periods, z_scores, courses, scores, self.needed = map(
            np.array, zip(*(vars(each).values() for each in looks), strict=True)
        )
        self.places, self.terms = self._place(self.periods, z_scores + courses[:, 0]), self._terms(courses)
        kernel = self._nearness(self.places) * (self.terms @ self.terms.T)
        inverse = np.linalg.inv(kernel + SCATTER**2 * np.eye(len(looks)))
        self.mean = scores.mean()
        self.weights = inverse @ (scores - self.mean)
        # Halfway between the errors with and without each look's own help lies the scatter about the true function.
        self.errors = self.weights * SCATTER / np.sqrt(np.diag(inverse))
        self.true_places = self._place(self.periods, z_scores)

    def ships(self, period: int, z_score: float, courses: Array, left: Array) -> Array:
        """`left` is standard normal, and picks each experiment's error among those of the nearest looks."""
        seen = z_score + courses[:, 0]
        grid = np.linspace(seen.min(), seen.max(), 16)
        slopes = self._nearness(self._place(np.full(len(grid), period), grid)) @ (self.weights[:, None] * self.terms)
        scores = self.mean + sum(
            term * np.interp(seen, grid, own) for term, own in zip(self._terms(courses).T, slopes.T, strict=True)
        )
        distances = ((self.true_places - self._place(np.array([period]), np.array([z_score]))) ** 2).sum(axis=1)
        errors = np.sort(self.errors[np.argsort(distances)[:NEIGHBOURS]])
        return np.asarray(
            scores + errors[(ndtr(left) * len(errors)).astype(int).clip(max=len(errors) - 1)] >= self._needed(period)
        )

    def _needed(self, period: int) -> float:
        seen = np.unique(self.periods)
        return float(np.interp(period, seen, [self.needed[self.periods == each].mean() for each in seen]))

    def _nearness(self, places: Array) -> Array:
        return np.asarray(np.exp(-((places[:, None] - self.places) ** 2).sum(axis=2) / 2))

    @staticmethod
    def _place(periods: Array, z_scores: Array) -> Array:
        return np.asarray(np.c_[np.log(periods), np.arcsinh(z_scores / 2)] / BENDS)

    @staticmethod
    def _terms(courses: Array) -> Array:
        return np.asarray(np.c_[np.full(len(courses), 2), SLOPE * courses])
