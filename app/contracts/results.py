"""Job results. A figure that does not exist is null, and a warning says why."""

from typing import Annotated, Any, Literal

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
    by: str | None = None
    """What the segments are levels or quantiles of."""
    comparisons: list[Comparison]


class ScoredEffect(Effect):
    actual: Figure
    """The effect that the data show in this period."""
    actual_std_error: Figure


class Score(Reply):
    arm: str
    model: str
    options: dict[str, Any]
    observed_periods: int
    bias: Figure = None
    """The mean absolute error over the later periods."""
    mse: Figure = None
    """The paper's figure: mean squared error plus the replicates' variance."""
    rmse: Figure = None
    coverage: Figure = None
    """The share of the later effects inside their intervals."""
    effects: list[ScoredEffect] = Field(default_factory=list)
    error: Notice | None = None
    """Why this model could not run at this cut-off."""


class BacktestResult(AnalysisResult):
    kind: Literal["backtest"] = "backtest"
    control: str
    horizon: int
    level: float
    scores: list[Score]


JobResult = Annotated[ForecastResult | BacktestResult, Field(discriminator="kind")]
job_result: TypeAdapter[JobResult] = TypeAdapter(JobResult)
