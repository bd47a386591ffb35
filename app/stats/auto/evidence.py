"""All that `auto` takes from the data."""

from dataclasses import dataclass, field, replace

from app.stats.arrays import Array
from app.stats.data.paths import Resampled
from app.stats.priors.beliefs import Belief


@dataclass(frozen=True)
class Recursion:
    """The paper's linear model."""

    later: Resampled  # the periods after T_E
    # In the latest periods: predicted one period ahead, less what was seen. The outcome's, then each surrogate's.
    errors: list[Resampled]


@dataclass(frozen=True)
class Transfer:
    """Slopes of a unit's outcome on its earlier periods, shared by the arms and the periods. Lag 1 comes first."""

    own: Array  # (lags,)
    surrogates: Array  # (lags, surrogates)


@dataclass(frozen=True)
class Evidence:
    outcome: Resampled  # periods 1 to T_E
    freedom: Array
    is_share: bool = False
    surrogates: dict[str, Resampled] = field(default_factory=dict)
    recursions: dict[str, Recursion] = field(default_factory=dict)
    transfer: Transfer | None = None
    prior: tuple[Belief, ...] = ()

    def widened(self, factors: Array) -> "Evidence":
        """With more noise, by a factor for each observed period."""
        recursions = {
            name: Recursion(each.later.widened(factors[-1]), [errors.widened(factors[-1]) for errors in each.errors])
            for name, each in self.recursions.items()
        }
        surrogates = {name: paths.widened(factors) for name, paths in self.surrogates.items()}
        return replace(self, outcome=self.outcome.widened(factors), surrogates=surrogates, recursions=recursions)
