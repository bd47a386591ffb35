"""A simulated experiment and its known truth."""

from dataclasses import dataclass, field

from app.stats.arrays import Array


@dataclass(frozen=True)
class Experiment:
    metrics: tuple[str, ...]  # the outcome first
    control: Array  # (units, periods, metrics)
    treated: Array
    true_effects: Array  # periods 1 to T
    first_period: int = 1
    covariates: dict[str, Array] = field(default_factory=dict)  # control's units, then the treated
    true_means: dict[str, Array] = field(default_factory=dict)  # by metric, where known: (2 arms, periods 1 to T)
