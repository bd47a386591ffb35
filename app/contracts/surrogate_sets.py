"""Named lists of surrogates."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, StringConstraints, model_validator

from app.contracts.base import Name, Reply, Spec, Team


class SurrogateSetSpec(Spec):
    surrogates: list[Name] = Field(max_length=200, examples=[["sessions", "orders"]])
    description: Annotated[str, StringConstraints(max_length=2000, pattern=r"^[^\x00]*$")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_list(cls, body: Any) -> Any:
        return {"surrogates": body} if isinstance(body, list) else body


class SurrogateSet(Reply):
    name: str
    team: Team = None
    """Of the key that made it."""
    surrogates: list[str]
    description: str | None
    updated_at: datetime
