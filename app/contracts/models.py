"""Each model's options in a job spec. The models themselves are in `app.stats.models`, under the same names."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field, StrictBool

from app.contracts.base import Spec

Lags = Annotated[int | None, Field(ge=1, description="Earlier periods in the window. Default: T_E − 1.")]
Knots = Annotated[
    list[Annotated[int, Field(ge=1)]] | None,
    Field(min_length=1, max_length=1000, description="Periods at most T_E apart. Default: T_E, 2 T_E, …"),
]


class Auto(Spec):
    """Blends curves of the lift, leading surrogates and `linear`, by their evidence. It includes model error."""

    name: Literal["auto"] = "auto"


class Linear(Spec):
    """Per arm, least squares of the last observed period on the earlier ones, rolled forward."""

    name: Literal["linear"] = "linear"
    lags: Lags = None


class LinearKnots(Spec):
    """Per arm, regress each period on period 0, and chain those maps from the first knot."""

    name: Literal["linear_knots"] = "linear_knots"
    knots: Knots = None
    stratify: StrictBool | str | list[str] = False
    """Covariates whose levels are fitted apart; true for all of the job's."""


class Longitudinal(Spec):
    """Cell means and a transition kernel over discrete or binned surrogates."""

    name: Literal["longitudinal"] = "longitudinal"
    knots: Knots = None
    bins: int | None = Field(None, ge=2, le=1000)
    """Per variable. Default: as many as the arms can fill."""
    max_units: int = Field(200_000, ge=100, le=2_000_000)
    """Per arm; a larger arm is sampled."""


class ElasticNet(Spec):
    """`linear` with an elastic-net penalty on standardised metrics, tuned per arm and metric."""

    name: Literal["elastic_net"] = "elastic_net"
    lags: Lags = None
    strengths: list[Annotated[float, Field(gt=0, le=100)]] = Field(
        [1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001], min_length=1, max_length=100
    )
    l1_shares: list[Annotated[float, Field(ge=0, le=1)]] = Field([0.1, 0.5, 0.9], min_length=1, max_length=100)


class Knn(Spec):
    """Each unit's next period is the mean of the k nearest units'; all units tied with the k-th count."""

    name: Literal["knn"] = "knn"
    lags: Lags = None
    k: int = Field(20, ge=1, le=1000)
    max_units: int = Field(10_000, ge=100, le=1_000_000)
    """Per arm; a larger arm is sampled."""


class Additive(Spec):
    """A long treatment as the sum of short ones, each carried forward as untreated history suggests."""

    name: Literal["additive"] = "additive"
    knots: Knots = None


class SurrogateIndex(Spec):
    """Learn later outcomes from earlier metrics on untreated history, and apply that to both arms."""

    name: Literal["surrogate_index"] = "surrogate_index"
    history_dataset_id: str | None = None
    """A dataset whose control arm is the history. Default: this one's pre-periods."""
    lags: int | None = Field(None, ge=1)
    """Periods in the index. Default: all that the history allows."""


class Constant(Spec):
    """The mean of the observed effects, carried forward."""

    name: Literal["constant"] = "constant"


class Last(Spec):
    """The last observed effect, carried forward."""

    name: Literal["last"] = "last"


class Var(Spec):
    """A vector autoregression on each arm's means; with T_E = 2, `constant`."""

    name: Literal["var"] = "var"
    lags: int | None = Field(None, ge=0)
    """The order. Default: T_E − 2."""


ModelOptions = (
    Auto | Linear | LinearKnots | Longitudinal | ElasticNet | Knn | Additive | SurrogateIndex | Constant | Last | Var
)
MODEL_NAMES = [options.model_fields["name"].default for options in get_args(ModelOptions)]

_TaggedOptions = Annotated[ModelOptions, Field(discriminator="name")]
ModelSpec = Annotated[
    _TaggedOptions,
    BeforeValidator(
        lambda model: {"name": model} if isinstance(model, str) else model,
        json_schema_input_type=Literal[tuple(MODEL_NAMES)] | _TaggedOptions,
    ),
]
