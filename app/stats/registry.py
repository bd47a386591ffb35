"""The models by name. A new one is a module in `models`, a name here, and its options in `contracts/models.py`."""

from typing import get_args

from app.stats.forecaster.auto import Auto
from app.stats.models.additive import Additive
from app.stats.models.base import Model
from app.stats.models.baselines import Constant, Last
from app.stats.models.elastic_net import ElasticNet
from app.stats.models.knn import Knn
from app.stats.models.knots import LinearKnots
from app.stats.models.linear import Linear
from app.stats.models.longitudinal import Longitudinal
from app.stats.models.surrogate_index import SurrogateIndex
from app.stats.models.var import Var

AnyModel = (
    Auto | Linear | LinearKnots | Longitudinal | ElasticNet | Knn | Additive | SurrogateIndex | Constant | Last | Var
)
MODELS: dict[str, type[Model]] = {model.name: model for model in get_args(AnyModel)}
