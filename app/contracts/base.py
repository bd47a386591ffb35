"""Building blocks of the specs and the replies."""

import math
from numbers import Integral
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from app.errors import FieldMention

# Postgres refuses NUL, and control characters have no place in a name.
Name = Annotated[str, StringConstraints(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]

MAX_HORIZON = 1000
Period = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Seed = Annotated[int, Field(ge=0, lt=2**53)]
CallbackUrl = Annotated[str, Field(max_length=2000, pattern=r"^https?://[!-~]+$")]
Team = Annotated[str | None, BeforeValidator(lambda team: team or None)]


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _finite(value: Any) -> Any:
    return float(value) if value is not None and math.isfinite(value) else None


def _plain(value: Any) -> Any:
    return value if isinstance(value, str) else int(value) if isinstance(value, Integral) else _finite(value)


Figure = Annotated[float | None, BeforeValidator(_finite)]
Cell = Annotated[str | int | float | None, BeforeValidator(_plain)]

Item = TypeVar("Item")


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)


class Page(Reply, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = None
    """Pass as `cursor` for the next, older page; null on the last."""


class Problem(Reply):
    """RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    code: str
    detail: str
    fields: list[FieldMention] = Field(default_factory=list)
    """The fields of the spec that `detail` speaks of."""
