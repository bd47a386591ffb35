"""A platform's readouts of one metric in one experiment, each over everything since the start."""

from dataclasses import dataclass, replace

from app.stats.arrays import Array


@dataclass(frozen=True)
class Readings:
    """The arrays are (arms, periods from 1), with NaN where there is no figure."""

    experiment: str
    metric: str
    arms: list[str]  # the control first
    units: Array
    mean: Array
    variance: Array  # between units

    def until(self, period: int) -> "Readings":
        return replace(self, **{name: getattr(self, name)[:, :period] for name in ("units", "mean", "variance")})
