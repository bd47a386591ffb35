"""What a job can ask to know of each unit. A column is a recipe, and says nothing of how the data are stored."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Quotient:
    """The two sides of a ratio, which are read together.

    A blank over a zero adds nothing; any other blank is a blank in both. A cap scales both by one factor.
    """

    numerator: str
    denominator: str
    numerator_cap: float | None = None
    denominator_cap: float | None = None


@dataclass(frozen=True)
class Series:
    """A metric in one period."""

    metric: str
    period: int
    cap: float | None = None  # of its size, on either side of zero
    fill: float | None = None  # what stands in for a blank
    side_of: Quotient | None = None
    is_any: bool = False  # 1 where the metric is not zero
    name: Literal["series"] = "series"

    @property
    def label(self) -> str:
        return f"{self.metric} in period {self.period}"

    @property
    def bare(self) -> "Series":
        """Blank for the same units, with no cap or fill."""
        return Series(
            self.metric,
            self.period,
            side_of=self.side_of and Quotient(self.side_of.numerator, self.side_of.denominator),
        )

    @property
    def metrics(self) -> tuple[str, ...]:
        """Those that it is made from."""
        return (self.side_of.numerator, self.side_of.denominator) if self.side_of else (self.metric,)


@dataclass(frozen=True)
class PlanSeries:
    """The part of a billed metric that was paid at one interval."""

    key: str
    of: Series
    name: Literal["plan_series"] = "plan_series"

    @property
    def label(self) -> str:
        return self.of.label


@dataclass(frozen=True)
class Covariate:
    """A number as it is, or whether a category has one level."""

    covariate: str
    level: str | None = None
    fill: float | None = None
    name: Literal["covariate"] = "covariate"

    @property
    def label(self) -> str:
        return self.covariate if self.level is None else f"{self.covariate} = {self.level}"


@dataclass(frozen=True)
class LevelCode:
    """The position of a unit's level among the covariate's."""

    covariate: str
    name: Literal["level_code"] = "level_code"

    @property
    def label(self) -> str:
        return self.covariate


@dataclass(frozen=True)
class AnyBlank:
    """1 for a unit that lacks any of some values, else 0."""

    of: tuple[Series | Covariate, ...]
    beside: tuple[Series, ...] = ()  # one for each of those; a blank counts only where that one has a value
    name: Literal["any_blank"] = "any_blank"

    @property
    def label(self) -> str:
        return f"missing {' or '.join(column.label for column in self.of)}"


@dataclass(frozen=True)
class WasCut:
    """1 where a cap changed a value and 0 where it did not; blank for a zero."""

    of: Series
    name: Literal["was_cut"] = "was_cut"

    @property
    def label(self) -> str:
        return f"capped {self.of.label}"


@dataclass(frozen=True)
class Noise:
    """A standard normal draw that follows from the unit's hash."""

    seed: int
    index: int
    name: Literal["noise"] = "noise"

    @property
    def label(self) -> str:
        return "noise"


Measured = Series | Covariate
Column = Series | PlanSeries | Covariate | LevelCode | AnyBlank | WasCut | Noise


@dataclass(frozen=True)
class Outcome:
    metrics: tuple[str, ...]  # one, or a numerator and a denominator
    is_any: bool = False

    def series(self, metric: str, period: int, caps: dict[str, float]) -> Series:
        """Any metric, as a job with this outcome reads it."""
        if metric not in self.metrics:
            return Series(metric, period, caps.get(metric))
        if len(self.metrics) == 1:
            return Series(metric, period, is_any=True) if self.is_any else Series(metric, period, caps.get(metric))
        numerator, denominator = self.metrics
        quotient = Quotient(numerator, denominator, caps.get(numerator), caps.get(denominator))
        return Series(metric, period, side_of=quotient)
