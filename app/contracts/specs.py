"""Job specs."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, TypeAdapter, model_validator

from app.contracts.base import CallbackUrl, Name, Period, Seed, Spec, listed
from app.contracts.models import Auto, Constant, Last, Linear, ModelSpec
from app.contracts.priors import LearnSpec
from app.errors import spec_field

MAX_REPLICATES = 20_000
MAX_SEGMENTS = 50
MAX_PAIRS = 2000
MAX_DRIVERS = 4
MAX_READOUT_METRICS = 50
DEFAULT_RELATIVE_WIDTH = 0.04
MAX_DESIGN_HORIZON = 400
LEAST_DESIGN_LIFT = 0.0001

Allocation = Annotated[dict[Name, Annotated[float, Field(gt=0, le=1e15)]], Field(min_length=2, max_length=50)]


class Ratio(Spec):
    """A ratio of two metrics' means, such as clicks per view."""

    numerator: Name
    denominator: Name


class Share(Spec):
    """The share of units in which a metric is not zero, such as retention."""

    any: Name


OutcomeSpec = Name | Ratio | Share


def outcome_name(outcome: str | Ratio | Share) -> str:
    if isinstance(outcome, Share):
        return f"the share with any {outcome.any}"
    return outcome if isinstance(outcome, str) else f"{outcome.numerator} per {outcome.denominator}"


class Inference(Spec):
    method: Literal["bootstrap", "permutation", "rerandomization"] = "bootstrap"
    replicates: int | None = Field(None, ge=2, le=MAX_REPLICATES)
    """Default: 1,000, or fewer for the slow models."""
    level: float = Field(0.95, ge=0.5, le=0.9999)
    strata: Annotated[list[Name], BeforeValidator(listed)] = Field(default_factory=list)
    """Covariates within whose levels the arms were randomised, besides the dataset's own `strata`."""

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        if self.method == "permutation" and self.replicates and self.replicates < self.fewest_permutations:
            raise ValueError(f"a permutation test at this level needs {self.fewest_permutations} replicates or more")
        return self

    @property
    def fewest_permutations(self) -> int:
        return math.ceil(1 / (1 - self.level) - 1 - 1e-6)


class Quantiles(Spec):
    """Segments by quantiles of a metric in period 0, or of a numeric covariate."""

    metric: Name
    quantiles: int = Field(5, ge=2, le=MAX_SEGMENTS)


class DataSpec(Spec):
    """The fields that every analysis of one experiment takes."""

    kind: str
    dataset_id: Name
    surrogates: list[Name] | None = Field(None, max_length=200)
    """Default: every metric that is there whenever the outcome is; under `keep`, for at least 90% of the units."""
    surrogate_set: Name | None = None
    """A stored list of surrogates, in place of `surrogates`."""
    covariates: list[Name] = Field(default_factory=list, max_length=200)
    pre_periods: StrictBool | Annotated[StrictInt, Field(ge=0)] | list[Annotated[int, Field(le=0)]] | None = None
    """How many of the latest pre-periods to use, a list of them, or true for all."""
    cap: float | None = Field(None, gt=0, le=1)
    """The quantile of its non-zero values' sizes at which to cap each metric, on either side of zero."""
    incomplete: Literal["keep", "drop"] | None = None
    """`keep`: a unit counts in the periods that it has. `drop`: only units with every needed value count.

    Default: `keep` for `auto`, `drop` for the other models.
    """
    prior: Name | None = None
    """The name of a learnt prior, for `auto`."""
    drivers: list[Name] | None = Field(None, max_length=MAX_DRIVERS)
    """For `auto`: the metrics through which the outcome is made, widest first. Default: found from the data.

    `[]` turns them off.
    """
    history_dataset_id: Name | None = None
    """For `auto`: a dataset of earlier, untreated units, which were followed for longer."""
    real_steps: Annotated[list[Period], BeforeValidator(listed)] | None = Field(None, max_length=50)
    """The periods in which a sudden step in one arm is known to be real, and so is no doubt."""
    seed: Seed = 0
    callback_url: CallbackUrl | None = None
    """Told when the job ends. Its host must be in LONGLIFT_WEBHOOK_HOSTS."""

    @model_validator(mode="after")
    def _autos_fields_have_a_model(self) -> Self:
        has_auto = self.kind == "sensitivity" or any(each.name == "auto" for each in self._models())
        for name in ("prior", "drivers", "history_dataset_id"):
            if getattr(self, name) and not has_auto:
                raise ValueError(f'{spec_field(name)} applies to the model "auto" only')
        return self

    def _models(self) -> list[Any]:
        return [self.model] if hasattr(self, "model") else getattr(self, "models", [])

    def strata(self) -> list[str]:
        inference: Inference = getattr(self, "inference", Inference())
        return inference.strata

    def history_ids(self) -> set[str]:
        """The other datasets that the job's models learn from."""
        return {each for model in (self, *self._models()) if (each := getattr(model, "history_dataset_id", None))}


class AnalysisSpec(DataSpec):
    outcome: OutcomeSpec


class _FitsOneModel(Spec):
    observed_periods: Period | None = None
    """T_E. Default: the last period in the data."""
    horizon: Period
    model: ModelSpec = Auto()
    inference: Inference = Inference()


class ForecastingSpec(_FitsOneModel, AnalysisSpec):
    """The fields of the kinds that fit one model to one outcome."""


class _ValuesALaunch(Spec):
    discount_rate: float = Field(0, ge=0, le=1)
    """Yearly, for `value`: 0.1 is 10%. Period 1 is not discounted."""
    population: float = Field(1, gt=0, le=1e12)
    """How many units a launch would reach, for `value`."""


class ForecastSpec(_ValuesALaunch, ForecastingSpec):
    kind: Literal["forecast"]
    by: Name | Quantiles | None = None
    """One more comparison for each level of a covariate, or each quantile."""


class ReadoutMetric(Spec):
    outcome: OutcomeSpec
    role: Literal["goal", "guardrail", "info"] = "goal"
    better: Literal["higher", "lower"] = "higher"
    threshold: float = Field(0, ge=0, le=100)
    """A lift, such as 0.01 for 1%: the least gain worth having, or the most harm to bear."""
    on: Literal["horizon", "total"] | None = None
    """Which lift decides: that in the horizon's period, or that of the discounted total.

    Default: `total` for a billed metric and for an event that happens once to a unit, else `horizon`.
    """


class ReadoutSpec(_ValuesALaunch, _FitsOneModel, DataSpec):
    kind: Literal["readout"]
    metrics: list[ReadoutMetric] = Field(min_length=1, max_length=MAX_READOUT_METRICS)
    by: Name | Quantiles | None = None
    """Segments are forecast too, and play no part in the decision."""

    @model_validator(mode="after")
    def _can_decide(self) -> Self:
        if all(metric.role == "info" for metric in self.metrics):
            raise ValueError(f"{spec_field('metrics')} needs a goal or a guardrail to decide on")
        return self

    def forecasts(self) -> list[ForecastSpec]:
        common = {name: value for name, value in self if name not in ("kind", "metrics")}
        return [ForecastSpec(kind="forecast", outcome=metric.outcome, **common) for metric in self.metrics]


class BacktestSpec(AnalysisSpec):
    kind: Literal["backtest"]
    models: list[ModelSpec] = Field([Auto(), Linear(), Constant(), Last()], min_length=1, max_length=20)
    observed_periods: Annotated[list[Period], BeforeValidator(listed)] | None = Field(None, min_length=1, max_length=30)
    """The cut-offs. Default: a third and a half of the horizon."""
    horizon: Period | None = None
    """Default: the last period in the data."""
    inference: Inference = Inference()


class AssumptionTestsSpec(AnalysisSpec):
    kind: Literal["assumption_tests"]
    observed_periods: Period | None = None
    """T_E. Default: the last period in the data."""
    pairs: list[tuple[Period, Period]] | None = Field(None, min_length=1, max_length=MAX_PAIRS)
    """The periods to compare. Default: every pair that has a treated period `lag` before each."""
    lag: Period = 1
    match_on: list[Name] | None = Field(None, min_length=1, max_length=200)
    """Metrics and covariates. Default: the outcome, the surrogates and the job's covariates."""


class PlanSpec(ForecastingSpec):
    kind: Literal["plan"]
    target_width: float | None = Field(None, gt=0)
    """Of the final period's interval, in the outcome's units."""
    target_relative_width: float | None = Field(None, gt=0)
    """In its place: as a share of the control's mean. Default: 0.04, which is ±2 points of lift."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if self.target_width and self.target_relative_width:
            raise ValueError(f"give {spec_field('target_width')} or {spec_field('target_relative_width')}, not both")
        return self


class SensitivitySpec(ForecastingSpec):
    kind: Literal["sensitivity"]
    model: ModelSpec = Linear()
    subsets: list[Annotated[list[Name], Field(max_length=200)]] | None = Field(None, max_length=201)
    """Lists of surrogates to refit on. Default: the outcome alone, and each surrogate left out."""
    thetas: list[Annotated[float, Field(ge=-100, le=100)]] = Field([0, 0.25, 0.5, 1, 2], max_length=50)
    """Sizes of the omitted surrogate, in standard deviations of the outcome."""


class DesignSpec(Spec):
    kind: Literal["design"]
    dataset_id: Name
    """Untreated history, or an experiment, whose control is then used."""
    outcome: OutcomeSpec
    lift: float = Field(gt=-1, le=100)
    """The lasting lift to find, such as 0.03 for 3%. It is negative where lower is better."""
    horizon: int = Field(ge=4, le=MAX_DESIGN_HORIZON)
    power: float = Field(0.8, ge=0.2, le=0.99)
    allocation: Annotated[float, Field(gt=0, lt=1)] | Allocation = 0.5
    """The treated share, or each arm's share by name. The control is the arm of that name, or else the first."""
    units_per_period: int | None = Field(None, ge=1, le=10**10)
    """How many new units enter in each period, in all the arms. Default: all enter at the start."""
    pre_periods: int | None = Field(None, ge=0, le=1000)
    """How many the experiment's data will have. A readout uses up to 4. Default: as many as the history has."""
    through: Literal["frequency", "worth"] = "frequency"
    """Whether units will act more often, or each act will be worth more."""
    cap: float | None = Field(None, gt=0, le=1)
    """As the readout will have it."""
    prior: Name | None = None
    """The name of the learnt prior that the readout will use."""
    seed: Seed = 0
    callback_url: CallbackUrl | None = None
    """Told when the job ends. Its host must be in LONGLIFT_WEBHOOK_HOSTS."""

    @model_validator(mode="after")
    def _has_a_lift(self) -> Self:
        if abs(self.lift) < LEAST_DESIGN_LIFT:
            raise ValueError(f"{spec_field('lift')} must be at least {LEAST_DESIGN_LIFT} away from zero")
        return self

    def history_ids(self) -> set[str]:
        return set()


JobSpec = Annotated[
    ForecastSpec
    | BacktestSpec
    | AssumptionTestsSpec
    | SensitivitySpec
    | PlanSpec
    | LearnSpec
    | ReadoutSpec
    | DesignSpec,
    Field(discriminator="kind"),
]
job_spec: TypeAdapter[Any] = TypeAdapter(JobSpec)
