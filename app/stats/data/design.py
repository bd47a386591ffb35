"""Which column of the analysis matrix holds what."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.stats.arrays import Array, divide


def _none() -> Array:
    return np.zeros(0, np.intp)


@dataclass(frozen=True)
class Design:
    metrics: tuple[str, ...]  # the outcome first (numerator, then denominator, for a ratio)
    columns: Array  # (periods from `first`, metrics)
    horizon: int
    first: int = 1
    ratio: bool = False
    covariates: Array = field(default_factory=_none)  # regressors that do not slide
    baseline: Array = field(default_factory=_none)  # pre-treatment columns that only cut variance
    strata: int = 1  # how many strata the model fits apart
    history: "Design | None" = None  # the columns of untreated history from another dataset
    seed: int = 0
    period_days: float | None = None
    discount: float = 1  # what a period is worth beside the one before
    drivers: tuple[str, ...] | None = None  # the metrics through which the outcome is made; None for no split at all
    active: Array = field(default_factory=_none)  # whether a unit was active, in periods 1 to T_E

    @property
    def observed(self) -> int:
        return self.first + len(self.columns) - 1

    @property
    def steps(self) -> int:
        return self.horizon - self.observed

    @property
    def total_weights(self) -> Array:
        """(2, periods 1 to T): those of the plain sum, and of the discounted one."""
        return np.asarray(np.array([[1], [self.discount]]) ** np.arange(self.horizon))

    @property
    def outcome_width(self) -> int:
        return 2 if self.ratio else 1

    @property
    def before(self) -> Array:
        """All the columns that were fixed before the treatment."""
        return np.concatenate([self.covariates, self.baseline])

    @property
    def outcome_columns(self) -> Array:
        """The outcome's columns in periods 1 to T_E; for a ratio, its numerator's."""
        return self.columns[1 - self.first :, 0]

    @property
    def denominator_columns(self) -> Array:
        return self.columns[1 - self.first :, 1]

    def span(self, first: int, last: int) -> Array:
        """Every metric's column in periods `first` to `last`, period by period."""
        return self.columns[first - self.first : last - self.first + 1].ravel()

    def at(self, period: int) -> Array:
        return self.span(period, period)

    def inputs(self, first: int, last: int) -> Array:
        """A regression's right-hand side: a window of periods, then the covariates."""
        return np.concatenate([self.span(first, last), self.covariates])

    def outcome(self, means: Array) -> Array:
        """The outcome, from the metrics' means along the last axis."""
        return divide(means[..., 0], means[..., 1]) if self.ratio else means[..., 0]

    def observed_outcome(self, means: Array) -> Array:
        """The outcome in periods 1 to T_E, from every column's mean."""
        return self.outcome(means[..., self.columns[1 - self.first :]])

    def cut(self, observed: int, horizon: int) -> "Design":
        return replace(
            self, columns=self.columns[: observed - self.first + 1], horizon=horizon, active=self.active[:observed]
        )

    def keeping(self, surrogates: set[str]) -> "Design":
        kept = [i for i, name in enumerate(self.metrics) if i < self.outcome_width or name in surrogates]
        metrics, history = tuple(self.metrics[i] for i in kept), self.history and self.history.keeping(surrogates)
        drivers = self.drivers and tuple(name for name in self.drivers if name in metrics)
        active = self.active if (drivers or ())[:1] == (self.drivers or ())[:1] else _none()
        return replace(
            self, metrics=metrics, columns=self.columns[:, kept], history=history, drivers=drivers, active=active
        )

    def linear_outcome(self, means: Array) -> Array:
        """Weights on the outcome's metrics that make a per-unit outcome: for a ratio, its linear part at `means`."""
        if not self.ratio:
            return np.ones(1)
        numerator, denominator = means[self.outcome_columns].mean(), means[self.denominator_columns].mean()
        return np.array([1 / denominator, -numerator / denominator**2] if denominator else [1, 0])
