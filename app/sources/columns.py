"""What a job can ask to know of each unit. A column is a recipe, and says nothing of how the data are stored."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Series:
    """A metric in one period."""

    metric: str
    period: int
    cap: float | None = None
    fill: float | None = None  # what stands in for a blank
    partner: str | None = None  # the other side of a ratio; a blank there is a blank here
    name: Literal["series"] = "series"

    @property
    def label(self) -> str:
        return f"{self.metric} in period {self.period}"


@dataclass(frozen=True)
class Covariate:
    """A number as it is, or whether a category has one level."""

    covariate: str
    level: str | None = None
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
    name: Literal["any_blank"] = "any_blank"

    @property
    def label(self) -> str:
        return f"missing {' or '.join(column.label for column in self.of)}"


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
Column = Series | Covariate | LevelCode | AnyBlank | Noise
