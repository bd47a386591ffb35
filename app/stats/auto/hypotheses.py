"""The normal components of a forecast, for the periods after T_E."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Array
from app.stats.auto.courses import Courses, weights_of
from app.stats.data.effects import EffectSeries
from app.stats.mixture import Mixture

# After T_E a lift may turn in a way that nothing so far has shown: a walk in log time, with its odds. Its step is a
# share of the lift so far, or of what the noise could hide.
TURNS = {0.06: 0.72, 0.33: 0.28}
HIDDEN = 2.8  # standard errors
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Hypotheses:
    names: Array
    weights: Array
    mean: Array  # (components, periods after T_E)
    variance: Array
    total_variance: Array  # of the sum over all periods

    @classmethod
    def single(cls, name: str, weight: float, mean: Array, variance: Array, total_variance: float) -> "Hypotheses":
        return cls(np.array([name]), np.array([weight]), mean[None], variance[None], np.array([total_variance]))

    @classmethod
    def join(cls, parts: list["Hypotheses"]) -> "Hypotheses":
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})

    @classmethod
    def of(cls, courses: list[Courses], series: EffectSeries) -> "Hypotheses":
        return cls.join([_later(each, own, series) for each, own in zip(courses, weights_of(courses), strict=True)])

    def only(self, rows: Array) -> "Hypotheses":
        return Hypotheses(**{name: values[rows] for name, values in vars(self).items()})

    def mixture(self, periods: slice = slice(None)) -> Mixture:
        weights = self.weights[:, None] / self.weights.sum()
        return Mixture(weights, self.mean[:, periods], np.sqrt(self.variance[:, periods]).clip(1e-150))

    @property
    def final(self) -> Mixture:
        return self.mixture(slice(-1, None))


def walk_variances(factor: Array, observed: int) -> tuple[Array, float]:
    """Of `factor` times a walk in log time from T_E: in each later period, and summed over them."""
    steps = np.diff(np.log(np.arange(observed, observed + len(factor) + 1)))
    return factor**2 * steps.cumsum(), float(steps @ factor[::-1].cumsum()[::-1] ** 2)


def _later(courses: Courses, weights: Array, series: EffectSeries) -> Hypotheses:
    """With the control's uncertainty, and the turns that may come."""
    observed, found, coupling = len(series.effects), courses.found, courses.coupling
    mean, variance = courses.mean, found.variance + courses.shift_variance
    squares, seen = mean**2 + variance, coupling.factor[:observed]
    lift_squared = np.maximum(
        squares[:, :observed].sum(axis=1) / (seen @ seen), squares[:, observed - 1] / seen[-1] ** 2
    )
    lift_squared += HIDDEN**2 / np.nansum(seen**2 / np.diag(series.covariance)) * series.known.sum()
    turn, total_turn = walk_variances(coupling.factor[observed:], observed)

    # The total takes the observed periods as they were seen, not as smoothed.
    unsmoothed = np.nansum(series.effects - mean[:, :observed], axis=1)
    total = found.total_variance + courses.shift_total_variance + unsmoothed**2
    total = np.maximum(total, np.nansum(series.covariance)) + (np.sqrt(squares) @ coupling.relative_std) ** 2 / 2
    variance = (variance + squares * coupling.relative_std**2)[:, observed:]
    parts = [
        Hypotheses(
            found.priors.names,
            weights * odds,
            mean[:, observed:],
            variance + step**2 * np.outer(lift_squared, turn),
            total + step**2 * lift_squared * total_turn,
        ).only(weights > NEGLIGIBLE)
        for step, odds in TURNS.items()
    ]
    return Hypotheses.join(parts)
