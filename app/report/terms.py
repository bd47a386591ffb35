"""What a dataset calls its units and periods."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from app.contracts.datasets import DatasetSpec
from app.contracts.specs import Ratio, Share, outcome_name
from app.errors import Notice
from app.text import noun_in

# Only known nouns: a column such as `uid` or `t` would make nonsense of a sentence.
_UNITS = (
    *("user", "customer", "member", "visitor", "account", "subscriber", "device", "session", "player", "client"),
    *("patient", "participant", "subject", "student", "employee", "household", "school", "team", "site"),
    *("store", "shop", "seller", "buyer", "shopper", "driver", "rider", "listing"),
)
_PERIODS = ("hour", "day", "week", "fortnight", "month", "quarter", "year", "visit", "wave")


@dataclass(frozen=True)
class Terms:
    unit: str = "unit"
    period: str = "period"
    of_readings: bool | None = None  # whether each figure covers everything since the start, if that is known

    @classmethod
    def of(cls, spec: DatasetSpec, warnings: Iterable[Notice] = ()) -> Self:
        """From a dataset's spec, and from its warnings, which name the columns that were recognised without one."""
        columns = {"unit": spec.unit, "period": spec.period}
        for warning in warnings:
            if warning.code == "recognised_columns":
                columns |= {field: name for name, field in re.findall(r'"([^"]*)" as "(unit|period)"', warning.message)}
        days = spec.period_days or (7 if spec.layout == "events" else None)
        period = {1.0: "day", 7.0: "week"}.get(days) if days else noun_in(columns["period"], _PERIODS)
        return cls(noun_in(columns["unit"], _UNITS) or "unit", period or "period", spec.layout == "snapshots")

    @property
    def units(self) -> str:
        return f"{self.unit}s"

    def at(self, period: int) -> str:
        return f"{self.period} {period}"

    def count(self, periods: int, adjective: str = "") -> str:
        """Such as "3 more weeks"."""
        return " ".join(filter(None, (f"{periods:,}", adjective, self.period if periods == 1 else f"{self.period}s")))

    def measure(self, outcome: str | Ratio | Share, of_readings: bool | None = None) -> str:
        """What an effect is counted in, such as "revenue per user per week"."""
        of_readings = self.of_readings if of_readings is None else of_readings
        if isinstance(outcome, Ratio):
            return outcome_name(outcome)
        if isinstance(outcome, Share):
            return f"the share of {self.units} with any {outcome.any} in the {self.period}"
        span = {None: "", True: " since the start", False: f" per {self.period}"}[of_readings]
        return f"{outcome} per {self.unit}{span}"


PLAIN = Terms()
