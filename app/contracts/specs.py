"""Job specs."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, TypeAdapter

from app.contracts.base import Name, Spec
from app.stats.models import AnyModel

MAX_HORIZON = 1000
MAX_REPLICATES = 20_000
MODEL_NAMES = [model.model_fields["name"].default for model in get_args(AnyModel)]

Period = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
_TaggedModel = Annotated[AnyModel, Field(discriminator="name")]
ModelSpec = Annotated[
    _TaggedModel,
    BeforeValidator(
        lambda model: {"name": model} if isinstance(model, str) else model,
        json_schema_input_type=Literal[tuple(MODEL_NAMES)] | _TaggedModel,
    ),
]


class Ratio(Spec):
    """A ratio of two metrics' means, such as clicks per view."""

    numerator: Name
    denominator: Name


class Inference(Spec):
    method: Literal["bootstrap"] = "bootstrap"
    replicates: int | None = Field(None, ge=2, le=MAX_REPLICATES)
    """Default: 1,000, or fewer for the slow models."""
    level: float = Field(0.95, ge=0.5, le=0.9999)


class AnalysisSpec(Spec):
    """The fields that every kind of job takes."""

    kind: str
    dataset_id: Name
    outcome: Name | Ratio
    surrogates: list[Name] | None = Field(None, max_length=200)
    """Default: every metric that at least 90% of the outcome's units have in full."""
    covariates: list[Name] = Field(default_factory=list, max_length=200)
    pre_periods: StrictBool | Annotated[StrictInt, Field(ge=0)] | list[Annotated[int, Field(le=0)]] | None = None
    """How many of the latest pre-periods to use, a list of them, or true for all."""
    cap: float | None = Field(None, gt=0, le=1)
    """The quantile of its non-zero values at which to cap each metric."""
    seed: int = Field(0, ge=0, lt=2**63)


class ForecastSpec(AnalysisSpec):
    kind: Literal["forecast"]
    observed_periods: Period | None = None
    """T_E. Default: the last period in the data."""
    horizon: Period
    model: ModelSpec
    inference: Inference = Inference()


JobSpec = ForecastSpec
job_spec: TypeAdapter[Any] = TypeAdapter(JobSpec)
