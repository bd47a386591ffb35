"""The service's replies. `make client` writes this file; do not edit it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class AssumptionTest:
    name: Literal["sample_ratio", "balance", "attrition", "comparability", "parallel_trends", "stability"]
    arm: str | None
    """The arm that is tested against the control; null for `sample_ratio`, which takes all at once."""
    status: Literal["pass", "fail", "not_applicable"]
    statistic: float | None
    p_value: float | None
    """The one overall figure, adjusted for the number of pairs and cells."""
    size: float | None
    """Of the clearest violation: a share of units for `sample_ratio` and `attrition`, else in standard deviations."""
    message: str
    details: list[dict[str, str | int | float | None]]


@dataclass(frozen=True, kw_only=True)
class AssumptionTestsResult:
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float]
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]
    kind: Literal["assumption_tests"]
    control: str
    observed_periods: int
    tests: list[AssumptionTest]
    job_id: str


@dataclass(frozen=True, kw_only=True)
class BacktestResult:
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float]
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]
    kind: Literal["backtest"]
    control: str
    horizon: int
    level: float
    scores: list[Score]
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Billing:
    """Says that a metric holds subscribers' payments, so that `auto` forecasts their renewals."""

    metric: str
    interval: str | None
    """`week`, `month`, `quarter` or `year` in a usual spelling, or a length such as `4 weeks`."""
    interval_column: str | None
    """In its place: the column in which each payment names its own. A payment with none does not renew."""


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One of the forecasts that `auto` blends. The figures are those at the horizon."""

    estimate: float | None
    lower: float | None
    upper: float | None
    model: str
    weight: float
    forecast: list[float | None]
    """Periods T_E + 1 to T."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    arm: str
    control: str
    segment: str | None
    units: dict[str, int]
    """The units used: under `"incomplete": "drop"`, those with every needed value through T_E."""
    effects: list[Effect]
    cumulative: Total | None
    value: Total | None
    """The discounted sum of the effects, times `population`."""
    on: Literal["horizon", "total"]
    """What the verdict, and any decision, is about."""
    verdict: Verdict
    candidates: list[Candidate]
    drivers: list[Driver]
    """What `auto` split the outcome into, widest first."""
    crosses_zero_in: int | None
    """The period from which the estimate has the other sign, where an observed effect was clear of zero."""
    diagnostics: dict[str, Any]
    """The model's own figures, such as `spectral_radius`."""
    error: Notice | None
    """Why this comparison has no effects, when others do."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    id: str
    status: Literal["ingesting", "ready", "failed"]
    progress: float
    name: str | None
    experiment: str | None
    team: str | None
    """Of the key that made it."""
    experiments: int | None
    """How many a history of snapshots holds."""
    units: int | None
    arms: dict[str, int]
    """Units by arm."""
    control: str | None
    periods: Periods | None
    period_days: float | None
    """How long a period is, where the spec, the dates, the labels or the column's name tell. A month is 30.4375."""
    metrics: list[str]
    covariates: list[str]
    strata: list[str]
    """The covariates within which effects are taken: the spec's, then the entry cohorts of a ramp."""
    warnings: list[Notice]
    error: Notice | None
    spec: dict[str, Any]
    created_at: datetime


@dataclass(frozen=True, kw_only=True)
class Decision:
    arm: str
    decision: Literal["ship", "do_not_ship", "keep_running", "review"]
    """`review`: the data are in doubt, or goals conflict."""
    reasons: list[Notice]
    more_periods: int | None
    """With `keep_running`: when the question will probably be settled. 0 if waiting will probably not settle it."""
    best_call: Literal["ship", "do_not_ship"] | None
    """What to do if one had to choose today. Null under `review`."""
    expected_loss: float | None
    """Of that call, as a lift in the first goal."""


@dataclass(frozen=True, kw_only=True)
class DesignOption:
    observed_periods: int
    units: int
    """In all the arms."""
    power: float
    """The chance that a readout after every period has said `ship` by then; with several arms, to the smallest."""


@dataclass(frozen=True, kw_only=True)
class DesignResult:
    kind: Literal["design"]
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
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Driver:
    """One factor of the outcome. One plus each driver's lift, multiplied together, is about one plus the outcome's."""

    name: str
    """Such as `active`, `sessions per active` or `revenue per sessions`."""
    metric: str | None
    """What is counted; null for the share of units that are active."""
    per: str | None
    """The metric that it is divided by; null if it is per unit, or per active unit."""
    lifts: list[DriverLift]
    """Periods 1 to T. A figure is null in a period in which the driver has none."""


@dataclass(frozen=True, kw_only=True)
class DriverLift:
    estimate: float | None
    lower: float | None
    upper: float | None
    period: int
    source: Literal["observed", "forecast"]


@dataclass(frozen=True, kw_only=True)
class Effect:
    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    adjusted_p_value: float | None
    """In a forecast, by Holm's method: among the arms, or among all their segments. Null for a lone comparison."""
    period: int
    source: Literal["observed", "forecast"]
    control_mean: float | None
    relative: Interval | None
    """The effect as a share of the control mean's size."""
    units: dict[str, int] | None
    """In an observed period, the units that have a value there, by arm."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    key: str
    team: str | None
    """Of its uploads."""
    latest_dataset_id: str | None
    """The newest upload that is ready; null if none is, or all were deleted."""
    latest_readout_id: str | None
    """The newest `readout` job that succeeded."""
    forecasts: list[LatestForecast]
    """For each outcome, the newest that succeeded, whether alone or in a readout. The newest first."""


@dataclass(frozen=True, kw_only=True)
class FieldMention:
    """A field of the spec that a message speaks of. A form may show its own label for `message[start:end]`."""

    name: str
    value: Any
    """The value that the message gives the field, or null."""
    start: int
    end: int


@dataclass(frozen=True, kw_only=True)
class ForecastResult:
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float]
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]
    kind: Literal["forecast"]
    model: str
    observed_periods: int
    horizon: int
    level: float
    by: str | None
    """What the segments are levels or quantiles of."""
    of_readings: bool
    """From snapshots: each effect is a reading over everything since the start."""
    discount_rate: float
    population: float
    comparisons: list[Comparison]
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Interval:
    estimate: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class Job:
    id: str
    kind: Literal["forecast", "backtest", "assumption_tests", "sensitivity", "plan", "learn", "readout", "design"]
    dataset_id: str
    experiment: str | None
    """Its dataset's."""
    team: str | None
    """Of the key that made it."""
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    stage: str | None
    """What the job is doing, for people to read."""
    attempts: int
    spec: dict[str, Any]
    """The job's spec, with its defaults filled in, except those that differ between its models or its metrics."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: Notice | None
    callback_status: Literal["pending", "delivered", "failed"] | None
    """Null without a `callback_url`."""


@dataclass(frozen=True, kw_only=True)
class LatestForecast:
    outcome: str | Ratio | Share
    job_id: str
    kind: Literal["forecast", "readout"]
    metric_index: int | None
    """Its place in a readout's `forecasts`; null for a `forecast` job."""
    dataset_id: str
    observed_periods: int
    horizon: int
    created_at: datetime


@dataclass(frozen=True, kw_only=True)
class LearnResult:
    name: str
    experiments: int
    series: int
    """One for each experiment, treated arm and metric."""
    observed_periods: list[int]
    lift_left: list[float]
    """By period from 1: the share of a true early lift that is expected to remain in that period."""
    period_days: float | None
    """The length of its periods, if the past experiments showed it."""
    scores: list[PriorScore]
    rules: list[RuleEarnings]
    ship_chance: float | None
    """The chance of a gain at which a readout with this prior ships, at the usual level; null if too few are known."""
    warnings: list[Notice]
    kind: Literal["learn"]
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Notice:
    """A stable code for programs and a sentence for people."""

    code: str
    message: str
    fields: list[FieldMention]


@dataclass(frozen=True, kw_only=True)
class Omitted:
    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    arm: str
    shift: float | None
    """From the unchanged forecast."""
    effects: list[Effect]
    theta: float


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One period of one forecast, and the effect that the data later showed."""

    estimate: float | None
    lower: float | None
    upper: float | None
    job_id: str
    """Of a `forecast` or a `readout`."""
    forecast_at: datetime
    outcome: str | Ratio | Share
    model: str
    arm: str
    observed_periods: int
    verdict: Literal["reliable", "caution", "unreliable"]
    level: float
    period: int
    actual: float | None
    actual_std_error: float | None
    actual_dataset_id: str
    hit: bool
    """Whether the interval holds `actual`, once it is widened for the noise in `actual`."""


@dataclass(frozen=True, kw_only=True)
class Periods:
    first: int
    last: int


@dataclass(frozen=True, kw_only=True)
class PlanOption:
    observed_periods: int
    expected_width: float | None
    """Of the final period's interval, in the arm where it is widest."""
    by_arm: dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class PlanResult:
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float]
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]
    kind: Literal["plan"]
    model: str
    observed_periods: int
    horizon: int
    level: float
    target_width: float
    """In the outcome's units, however it was asked for."""
    control_mean: float | None
    """At the horizon. A width over its size is a width of the lift."""
    current_width: float | None
    options: list[PlanOption]
    """Each longer run, up to the horizon itself."""
    recommended_periods: int | None
    """The shortest run, in all, that reaches the target; null if none does."""
    message: str
    verdict: Verdict | None
    """On the present forecast, from which the widths are worked out; with several arms, the worst."""
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Prior:
    name: str
    experiments: int
    series: int
    """One for each experiment, treated arm and metric."""
    observed_periods: list[int]
    lift_left: list[float]
    """By period from 1: the share of a true early lift that is expected to remain in that period."""
    period_days: float | None
    """The length of its periods, if the past experiments showed it."""
    scores: list[PriorScore]
    rules: list[RuleEarnings]
    ship_chance: float | None
    """The chance of a gain at which a readout with this prior ships, at the usual level; null if too few are known."""
    warnings: list[Notice]
    team: str | None
    """Of the key that made it."""
    job_id: str
    updated_at: datetime


@dataclass(frozen=True, kw_only=True)
class PriorScore:
    """Of forecasts of each experiment's last lift, with that experiment left out. Lifts are shares of the control."""

    method: Literal["prior", "no_prior", "early_reading"]
    forecasts: int
    error: float | None
    """The mean absolute error."""
    interval_score: float | None
    """The 95% interval's width, plus 40 times any miss."""
    coverage: float | None
    early_winners: int
    """Forecasts whose early reading was significantly above zero."""
    coverage_of_early_winners: float | None


@dataclass(frozen=True, kw_only=True)
class Ratio:
    """A ratio of two metrics' means, such as clicks per view."""

    numerator: str
    denominator: str


@dataclass(frozen=True, kw_only=True)
class ReadoutMetric:
    outcome: str | Ratio | Share
    role: Literal["goal", "guardrail", "info"]
    better: Literal["higher", "lower"]
    threshold: float
    """A lift, such as 0.01 for 1%: the least gain worth having, or the most harm to bear."""
    on: Literal["horizon", "total"] | None
    """Which lift decides: that in the horizon's period, or that of the discounted total.  Default: `total` for a billed
    metric and for an event that happens once to a unit, else `horizon`."""


@dataclass(frozen=True, kw_only=True)
class ReadoutResult:
    kind: Literal["readout"]
    metrics: list[ReadoutMetric]
    forecasts: list[ForecastResult]
    """One for each metric, in order."""
    decisions: list[Decision]
    warnings: list[Notice]
    """Those that every forecast has."""
    job_id: str


@dataclass(frozen=True, kw_only=True)
class RuleEarnings:
    """What a rule would have done with each past arm and metric as its only goal, with that experiment left out."""

    rule: Literal["ship", "best_call", "significance", "significance_at_any_look"]
    """`ship` looks six times. `best_call` and `significance` look once, about a quarter of the way."""
    shipped: int
    winners: int
    """Series whose last lift was significantly above zero."""
    winners_found: int
    false_launches: int
    """Shipped, although the last lift was no gain."""
    earned: float | None
    """The sum of the last lifts that it shipped, as a share of the sum of all that were gains."""
    mean_periods: float | None


@dataclass(frozen=True, kw_only=True)
class Score:
    arm: str
    model: str
    options: dict[str, Any]
    observed_periods: int
    bias: float | None
    """The mean absolute error over the later periods."""
    mse: float | None
    """The paper's figure: mean squared error plus the replicates' variance."""
    rmse: float | None
    coverage: float | None
    """The share of the later effects inside their intervals."""
    effects: list[ScoredEffect]
    error: Notice | None
    """Why this model could not run at this cut-off."""


@dataclass(frozen=True, kw_only=True)
class ScoredEffect:
    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    adjusted_p_value: float | None
    """In a forecast, by Holm's method: among the arms, or among all their segments. Null for a lone comparison."""
    period: int
    source: Literal["observed", "forecast"]
    control_mean: float | None
    relative: Interval | None
    """The effect as a share of the control mean's size."""
    units: dict[str, int] | None
    """In an observed period, the units that have a value there, by arm."""
    actual: float | None
    """The effect that the data show in this period."""
    actual_std_error: float | None


@dataclass(frozen=True, kw_only=True)
class SensitivityResult:
    outcome: str | Ratio | Share
    surrogates: list[str]
    caps: dict[str, float]
    """The size at which `cap` cut each metric, on either side of zero."""
    warnings: list[Notice]
    kind: Literal["sensitivity"]
    model: str
    control: str
    observed_periods: int
    horizon: int
    level: float
    subsets: list[Subset]
    omitted: list[Omitted]
    tipping_points: list[TippingPoint]
    auto: list[TippingPoint]
    """Beside another model's: the forecast of `auto`, which is what a `forecast` job gives by default."""
    findings: list[str]
    """What the subsets and the omitted surrogate show, in sentences."""
    job_id: str


@dataclass(frozen=True, kw_only=True)
class Share:
    """The share of units in which a metric is not zero, such as retention."""

    any: str


@dataclass(frozen=True, kw_only=True)
class Subset:
    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    arm: str
    shift: float | None
    """From the unchanged forecast."""
    effects: list[Effect]
    surrogates: list[str]
    left_out: list[str]
    matters: bool
    """Whether the shift is over the unchanged forecast's standard error."""


@dataclass(frozen=True, kw_only=True)
class TippingPoint:
    """The unchanged forecast at the horizon, and what it would take to overturn it."""

    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    arm: str
    model: str | None
    per_period: float | None
    """The change in each period after T_E that brings the interval to zero; 0 if it is there already."""
    message: str
    verdict: Verdict


@dataclass(frozen=True, kw_only=True)
class Total:
    estimate: float | None
    lower: float | None
    upper: float | None
    std_error: float | None
    p_value: float | None
    chance_positive: float | None
    """That the true effect is above zero. Outside `auto`'s forecast periods, from the sampling noise alone."""
    adjusted_p_value: float | None
    """In a forecast, by Holm's method: among the arms, or among all their segments. Null for a lone comparison."""
    relative: Interval | None
    """As a lift on the control's own sum."""


@dataclass(frozen=True, kw_only=True)
class TrackRecord:
    experiment: str
    items: list[Outcome]
    """The newest forecast first. Segments are not scored."""
    next_cursor: None
    hits: int
    hit_rate: float | None
    """Null until an upload reaches a period that was forecast."""
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class Verdict:
    level: Literal["reliable", "caution", "unreliable"]
    reasons: list[Notice]
    """The gravest first; none if the forecast is reliable."""
    notes: list[Notice]
    """Why a check that failed, or that a forecast does not run, does not count against it."""


Result = (
    ForecastResult
    | BacktestResult
    | AssumptionTestsResult
    | SensitivityResult
    | PlanResult
    | LearnResult
    | ReadoutResult
    | DesignResult
)
RESULTS: dict[str, type[Result]] = {
    "forecast": ForecastResult,
    "backtest": BacktestResult,
    "assumption_tests": AssumptionTestsResult,
    "sensitivity": SensitivityResult,
    "plan": PlanResult,
    "learn": LearnResult,
    "readout": ReadoutResult,
    "design": DesignResult,
}
