"""What a dataset calls its units and periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from app.contracts.datasets import DatasetSpec
from app.contracts.specs import Ratio, Share, outcome_name
from app.errors import Notice
from app.storage.periods import DAYS_IN, implied_period_days, recognised_columns
from app.text import noun_in

# Only known nouns: a column such as `uid` or `t` would make nonsense of a sentence.
_UNITS = (
    *("user", "customer", "member", "visitor", "account", "subscriber", "device", "session", "player", "client"),
    *("patient", "participant", "subject", "student", "employee", "household", "school", "team", "site"),
    *("store", "shop", "seller", "buyer", "shopper", "driver", "rider", "listing"),
)
_PERIODS = {days: name for name, days in DAYS_IN.items()}
_OCCASIONS = ("visit", "wave")  # periods of no set length


@dataclass(frozen=True)
class Terms:
    unit: str = "unit"
    period: str = "period"
    of_readings: bool | None = None  # whether each figure covers everything since the start, if that is known

    @classmethod
    def of(cls, spec: DatasetSpec, warnings: Sequence[Notice] = (), period_days: float | None = None) -> Self:
        """A dataset's warnings name the columns that were recognised without a spec."""
        columns = {"unit": spec.unit, "period": spec.period} | recognised_columns(warnings)
        days = period_days or implied_period_days(spec, warnings)
        period = _PERIODS.get(days) if days else noun_in(columns["period"], _OCCASIONS)
        return cls(noun_in(columns["unit"], _UNITS) or "unit", period or "period", spec.layout == "snapshots")

    @property
    def units(self) -> str:
        return f"{self.unit}s"

    def at(self, period: int) -> str:
        return f"{self.period} {period}"

    def count(self, periods: int, adjective: str = "") -> str:
        """Write a number of periods, such as "3 more weeks"."""
        return " ".join(filter(None, (f"{periods:,}", adjective, self.period if periods == 1 else f"{self.period}s")))

    def measure(self, outcome: str | Ratio | Share, of_readings: bool | None = None) -> str:
        """Return what an effect is counted in, such as "revenue per user per week"."""
        of_readings = self.of_readings if of_readings is None else of_readings
        if isinstance(outcome, Ratio):
            return outcome_name(outcome)
        if isinstance(outcome, Share):
            return f"the share of {self.units} with any {outcome.any} in the {self.period}"
        span = {None: "", True: " since the start", False: f" per {self.period}"}[of_readings]
        return f"{outcome} per {self.unit}{span}"


PLAIN = Terms()
