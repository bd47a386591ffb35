"""Finds the times at which the arms' shares of new entrants changed."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import chdtri, xlogy

from app.stats.arrays import Array, divide

# The chance, with constant shares, of finding a step; and the same again of finding a passing stretch.
FALSE_ALARMS = 0.0004
# Once there is a ramp, a needless cut costs little and a missed one leaves bias.
FURTHER_STEPS = 0.1
# Neighbouring cuts are nearly the same test. All of them together act like this many at most.
INDEPENDENT_CUTS = 200


@dataclass(frozen=True)
class Arrivals:
    """Counts of randomised units, in order of `time`. Times, strata and arms are numbered from 0 with no gaps."""

    time: Array
    stratum: Array
    arm: Array
    count: Array


@dataclass(frozen=True)
class _Split:
    strength: float  # over 1 where it passes its threshold
    cuts: tuple[int, ...] = ()


def change_points(arrivals: Arrivals, most: int) -> tuple[list[int], bool]:
    """The first time of each of up to `most` cohorts, and whether more were called for. By binary segmentation."""
    end = int(arrivals.time[-1]) + 1

    @cache
    def step(start: int, stop: int, level: float = FURTHER_STEPS) -> _Split:
        return _Stretch(arrivals, start, stop).step(level)

    @cache
    def split(start: int, stop: int, step_level: float = FURTHER_STEPS) -> _Split:
        found = step(start, stop, step_level)
        return found if found.strength > 1 else _Stretch(arrivals, start, stop).passing(FALSE_ALARMS)

    bounds, best = [0, end], split(0, end, FALSE_ALARMS)
    for _ in range(4 * most):
        if best.strength <= 1 or len(bounds) - 1 + len(best.cuts) > most:
            break
        bounds = sorted({*bounds, *best.cuts})
        # A cut that was placed while other steps were still unknown may be off, or needless.
        for cut in bounds[1:-1]:
            index = bounds.index(cut)
            again = step(bounds[index - 1], bounds[index + 1])
            if again.strength > 1:
                bounds[index] = again.cuts[0]
            elif cut not in best.cuts:
                del bounds[index]
        best = max((split(*each) for each in pairwise(bounds)), key=lambda each: each.strength)
    return bounds[:-1], best.strength > 1


class _Stretch:
    """Running totals by arm: as seen, and as expected had each stratum's shares been constant."""

    def __init__(self, arrivals: Arrivals, start: int, stop: int) -> None:
        rows = slice(*np.searchsorted(arrivals.time, [start, stop]))
        time, stratum, count = arrivals.time[rows] - start + 1, arrivals.stratum[rows], arrivals.count[rows]
        present, arm = np.unique(arrivals.arm[rows], return_inverse=True)
        self.start, self.length, self.arms = start, stop - start, len(present)
        totals = np.array([np.bincount(stratum, count * (arm == each)) for each in range(self.arms)])

        def running(weights: Array) -> Array:
            return np.bincount(time, weights, self.length + 1).cumsum()

        self.seen = np.array([running(count * (arm == each)) for each in range(self.arms)])
        self.expected = np.array([running(count * own[stratum]) for own in divide(totals, totals.sum(axis=0), 0)])

    def step(self, level: float) -> _Split:
        """The best single cut."""
        cuts = np.arange(1, self.length)
        return self._best(np.zeros_like(cuts), cuts, level / np.clip(len(cuts), 1, INDEPENDENT_CUTS))

    def passing(self, level: float) -> _Split:
        """The inner window that differs most from the rest, such as a pause. No single cut shows a short one."""
        widths = np.unique((1.5 ** np.arange(np.log(self.length) / np.log(1.5) + 1)).astype(int))
        starts = [np.arange(1, self.length - width, max(1, width // 4)) for width in widths]
        stops = np.concatenate([own + width for own, width in zip(starts, widths, strict=True)])
        return self._best(np.concatenate(starts), stops, level / max(len(stops), 1))

    def _best(self, starts: Array, stops: Array, level: float) -> _Split:
        """By the multinomial likelihood ratio of each window against the rest, which errs low with strata."""
        if self.arms < 2 or not len(starts):
            return _Split(0)
        seen, expected = (each[:, stops] - each[:, starts] for each in (self.seen, self.expected))
        total = self.seen[:, -1:]
        ratio = 2 * (_deviance(seen, expected) + _deviance(total - seen, total - expected))
        best = ratio.argmax()
        cuts = tuple(self.start + int(cut) for cut in (starts[best], stops[best]) if cut)
        return _Split(float(ratio[best] / chdtri(self.arms - 1, level)), cuts)


def _deviance(seen: Array, expected: Array) -> Array:
    return np.asarray(xlogy(seen, seen / expected.clip(1e-9)).sum(axis=0))
