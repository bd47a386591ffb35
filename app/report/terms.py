"""What a dataset calls its units and periods."""

import re
from dataclasses import dataclass
from typing import Self

from app.contracts.datasets import DatasetSpec
from app.contracts.specs import Ratio, Share, outcome_name

# Only known nouns: a column such as `uid` or `t` would make nonsense of a sentence.
_UNITS = [
    "user",
    "customer",
    "member",
    "visitor",
    "account",
    "subscriber",
    "device",
    "session",
    "player",
    "patient",
    "participant",
    "subject",
    "student",
    "household",
    "store",
    "shop",
    "seller",
    "buyer",
    "shopper",
    "driver",
    "rider",
    "client",
    "team",
    "site",
    "school",
    "employee",
    "listing",
    "cow",
]
_PERIODS = ("hour", "day", "week", "fortnight", "month", "quarter", "year", "visit", "wave")


@dataclass(frozen=True)
class Terms:
    unit: str = "unit"
    period: str = "period"

    @classmethod
    def of(cls, spec: DatasetSpec) -> Self:
        days = spec.period_days or (7 if spec.layout == "events" else None)
        period = {1.0: "day", 7.0: "week"}.get(days) if days else _noun_in(spec.period, _PERIODS)
        return cls(_noun_in(spec.unit, tuple(_UNITS)) or "unit", period or "period")

    @property
    def units(self) -> str:
        return f"{self.unit}s"

    def at(self, period: int) -> str:
        return f"{self.period} {period}"

    def count(self, periods: int, adjective: str = "") -> str:
        """Such as "3 more weeks"."""
        return " ".join(filter(None, (f"{periods:,}", adjective, self.period if periods == 1 else f"{self.period}s")))

    def measure(self, outcome: str | Ratio | Share, of_readings: bool = False) -> str:
        """What an effect is counted in, such as "revenue per user per week"."""
        if isinstance(outcome, Ratio):
            return outcome_name(outcome)
        if isinstance(outcome, Share):
            return f"the share of {self.units} with any {outcome.any} in a {self.period}".replace(" a hour", " an hour")
        return f"{outcome} per {self.unit} {'since the start' if of_readings else f'per {self.period}'}"


PLAIN = Terms()


def _noun_in(column: str, nouns: tuple[str, ...]) -> str | None:
    """The noun in a name such as `user_id`, `CustomerID` or `weeks_since_start`."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower())
    return next((noun for word in words for noun in nouns if word in (noun, f"{noun}s", f"{noun}id")), None)
