"""Job results. A figure that does not exist is null, and a warning says why."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from app.contracts.base import Cell, Figure, Reply
from app.contracts.priors import LearnResult
from app.contracts.specs import Ratio, ReadoutMetric, Share
from app.errors import Notice

Level = Literal["reliable", "caution", "unreliable"]
CheckName = Literal["sample_ratio", "balance", "attrition", "comparability", "parallel_trends", "stability"]
Status = Literal["pass", "fail", "not_applicable"]


class Interval(Reply):
    estimate: Figure
    lower: Figure
    upper: Figure


class Estimate(Interval):
    std_error: Figure
    p_value: Figure
    chance_positive: Figure = None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""


class AdjustedEstimate(Estimate):
    adjusted_p_value: Figure = None
    """In a forecast, by Holm's method: among the arms, or among all their segments. Null for a lone comparison."""


class Total(AdjustedEstimate):
    relative: Interval | None = None
    """As a lift on the control's own sum."""


class Effect(AdjustedEstimate):
    period: int
    source: Literal["observed", "forecast"]
    control_mean: Figure
    relative: Interval | None
    """The effect as a share of the control mean's size."""
    units: dict[str, int] | None = None
    """In an observed period, the units that have a value there, by arm."""


class Candidate(Interval):
    """One of the forecasts that `auto` blends. The figures are those at the horizon."""

    model: str
    weight: float
    forecast: list[Figure]
    """Periods T_E + 1 to T."""


class DriverLift(Interval):
    period: int
    source: Literal["observed", "forecast"]


class Driver(Reply):
    """One factor of the outcome. One plus each driver's lift, multiplied together, is about one plus the outcome's."""

    name: str
    """Such as `active`, `sessions per active` or `revenue per sessions`."""
    metric: str | None
    """What is counted; null for the share of units that are active."""
    per: str | None
    """The metric that it is divided by; null if it is per unit, or per active unit."""
    lifts: list[DriverLift]
    """Periods 1 to T. A figure is null in a period in which the driver has none."""


class Verdict(Reply):
    level: Level
    reasons: list[Notice]
    """The gravest first; none if the forecast is reliable."""
    notes: list[Notice] = Field(default_factory=list)
    """Why a check that failed, or that a forecast does not run, does not count against it."""


class Comparison(Reply):
    arm: str
    control: str
    segment: str | None = None
    units: dict[str, int]
    """The units used: under `"incomplete": "drop"`, those with every needed value through T_E."""
    effects: list[Effect] = Field(default_factory=list)
    cumulative: Total | None = None
    value: Total | None = None
    """The discounted sum of the effects, times `population`."""
    on: Literal["horizon", "total"] = "horizon"
    """What the verdict, and any decision, is about."""
    verdict: Verdict = Verdict(level="unreliable", reasons=[])
    candidates: list[Candidate] = Field(default_factory=list)
    drivers: list[Driver] = Field(default_factory=list)
    """What `auto` split the outcome into, widest first."""
    crosses_zero_in: int | None = None
    """The period from which the estimate has the other sign, where an observed effect was clear of zero."""
    diagnostics: dict[str, Any] = Field(default_factory=dict)
    """The model's own figures, such as `spectral_radius`."""
    error: Notice | None = None
    """Why this comparison has no effects, when others do."""

    @property
    def judged(self) -> Effect | Total:
        """The figure that `on` names."""
        return self.value if self.on == "total" and self.value else self.effects[-1]


class AnalysisResult(Reply):
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float] = Field(default_factory=dict)
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]


class ForecastResult(AnalysisResult):
    kind: Literal["forecast"] = "forecast"
    model: str
    observed_periods: int
    horizon: int
    level: float
    by: str | None = None
    """What the segments are levels or quantiles of."""
    of_readings: bool = False
    """From snapshots: each effect is a reading over everything since the start."""
    discount_rate: float = 0
    population: float = 1
    comparisons: list[Comparison]

    @property
    def values_a_launch(self) -> bool:
        """Whether `value` was asked for, and so differs from `cumulative`."""
        return (self.discount_rate, self.population) != (0, 1) and not self.of_readings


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


class AssumptionTest(Reply):
    name: CheckName
    arm: str | None
    """The arm that is tested against the control; null for `sample_ratio`, which takes all at once."""
    status: Status
    statistic: Figure
    p_value: Figure
    """The one overall figure, adjusted for the number of pairs and cells."""
    size: Figure
    """Of the clearest violation: a share of units for `sample_ratio` and `attrition`, else in standard deviations."""
    message: str
    details: list[dict[str, Cell]]


class AssumptionTestsResult(AnalysisResult):
    kind: Literal["assumption_tests"] = "assumption_tests"
    control: str
    observed_periods: int
    tests: list[AssumptionTest]


class Refit(Estimate):
    """The forecast under one change. The figures are those of the effect at the horizon."""

    arm: str
    shift: Figure
    """From the unchanged forecast."""
    effects: list[Effect]


class Subset(Refit):
    surrogates: list[str]
    left_out: list[str]
    matters: bool
    """Whether the shift is over the unchanged forecast's standard error."""


class Omitted(Refit):
    theta: float


class TippingPoint(Estimate):
    """The unchanged forecast at the horizon, and what it would take to overturn it."""

    arm: str
    model: str | None = None
    per_period: Figure
    """The change in each period after T_E that brings the interval to zero; 0 if it is there already."""
    message: str
    verdict: Verdict


class SensitivityResult(AnalysisResult):
    kind: Literal["sensitivity"] = "sensitivity"
    model: str
    control: str
    observed_periods: int
    horizon: int
    level: float
    subsets: list[Subset]
    omitted: list[Omitted]
    tipping_points: list[TippingPoint]
    auto: list[TippingPoint] = Field(default_factory=list)
    """Beside another model's: the forecast of `auto`, which is what a `forecast` job gives by default."""
    findings: list[str]
    """What the subsets and the omitted surrogate show, in sentences."""


class PlanOption(Reply):
    observed_periods: int
    expected_width: Figure
    """Of the final period's interval, in the arm where it is widest."""
    by_arm: dict[str, Figure]


class PlanResult(AnalysisResult):
    kind: Literal["plan"] = "plan"
    model: str
    observed_periods: int
    horizon: int
    level: float
    target_width: float
    """In the outcome's units, however it was asked for."""
    control_mean: Figure = None
    """At the horizon. A width over its size is a width of the lift."""
    current_width: Figure
    options: list[PlanOption]
    """Each longer run, up to the horizon itself."""
    recommended_periods: int | None
    """The shortest run, in all, that reaches the target; null if none does."""
    message: str
    verdict: Verdict | None = None
    """On the present forecast, from which the widths are worked out; with several arms, the worst."""


class DesignOption(Reply):
    observed_periods: int
    units: int
    """In all the arms."""
    power: float
    """The chance that a readout after every period has said `ship` by then; with several arms, to the smallest."""


class DesignResult(Reply):
    kind: Literal["design"] = "design"
    outcome: str | Ratio | Share
    lift: float
    horizon: int
    target_power: float
    allocation: dict[str, float]
    """Each arm's share, the control's first."""
    units_per_period: int | None
    pre_periods: int
    """How many the readout is taken to adjust for."""
    drivers: list[str]
    options: list[DesignOption]
    """Without `units_per_period`, runs that are too short for any size are left out, unless all are."""
    recommended: DesignOption | None
    """Of those that reach the power: the shortest if units keep entering, else the least units times periods."""
    message: str
    assumptions: list[str]
    warnings: list[Notice]


class Decision(Reply):
    arm: str
    decision: Literal["ship", "do_not_ship", "keep_running", "review"]
    """`review`: the data are in doubt, or goals conflict."""
    reasons: list[Notice]
    more_periods: int | None = None
    """With `keep_running`: when the question will probably be settled. 0 if waiting will probably not settle it."""
    best_call: Literal["ship", "do_not_ship"] | None = None
    """What to do if one had to choose today. Null under `review`."""
    expected_loss: Figure = None
    """Of that call, as a lift in the first goal."""


class ReadoutResult(Reply):
    kind: Literal["readout"] = "readout"
    metrics: list[ReadoutMetric]
    forecasts: list[ForecastResult]
    """One for each metric, in order."""
    decisions: list[Decision]
    warnings: list[Notice]
    """Those that every forecast has."""

    @property
    def leading_metric(self) -> int:
        """The place of the first goal, or else of the first guardrail."""
        roles = [each.role for each in self.metrics]
        return roles.index("goal" if "goal" in roles else "guardrail")


JobResult = Annotated[
    ForecastResult
    | BacktestResult
    | AssumptionTestsResult
    | SensitivityResult
    | PlanResult
    | LearnResult
    | ReadoutResult
    | DesignResult,
    Field(discriminator="kind"),
]
job_result: TypeAdapter[JobResult] = TypeAdapter(JobResult)
