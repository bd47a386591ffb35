"""The models. A new one is a module here and a name in `AnyModel`."""

from app.stats.models.baselines import Constant, Last
from app.stats.models.linear import Linear

AnyModel = Linear | Constant | Last
