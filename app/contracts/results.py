"""Job results. A figure that does not exist is null, and a warning says why."""

from typing import Any, Literal

from pydantic import Field, TypeAdapter

from app.contracts.base import Figure, Reply
from app.contracts.specs import Ratio
from app.errors import Notice


class Interval(Reply):
    estimate: Figure
    lower: Figure
    upper: Figure


class Estimate(Interval):
    std_error: Figure
    p_value: Figure


class Effect(Estimate):
    period: int
    source: Literal["observed", "forecast"]
    control_mean: Figure
    relative: Interval | None
    """The effect as a share of the control mean's size."""


class Comparison(Reply):
    arm: str
    control: str
    segment: str | None = None
    units: dict[str, int]
    """The units used: those with every needed value through T_E."""
    effects: list[Effect] = Field(default_factory=list)
    cumulative: Estimate | None = None
    diagnostics: dict[str, Any] = Field(default_factory=dict)
    """The model's own figures, such as `spectral_radius`."""
    error: Notice | None = None
    """Why this comparison has no effects, when others do."""


class AnalysisResult(Reply):
    outcome: str | Ratio
    surrogates: list[str]
    warnings: list[Notice]


class ForecastResult(AnalysisResult):
    kind: Literal["forecast"] = "forecast"
    model: str
    observed_periods: int
    horizon: int
    level: float
    comparisons: list[Comparison]


JobResult = ForecastResult
job_result: TypeAdapter[JobResult] = TypeAdapter(JobResult)
