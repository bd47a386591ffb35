"""/v1/surrogate-sets"""

from typing import Annotated

from fastapi import APIRouter, Path

from app.api.dependencies import Cursor, Limit, NamedContext, TheContext
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.surrogate_sets import SurrogateSet, SurrogateSetSpec
from app.services import surrogate_sets

router = APIRouter(prefix="/v1/surrogate-sets", tags=["surrogate sets"])

SetName = Annotated[Name, Path(examples=["funnel"])]


@router.get("")
def list_surrogate_sets(context: TheContext, cursor: Cursor = None, limit: Limit = 50) -> Page[SurrogateSet]:
    """Newest first."""
    return surrogate_sets.page(context, cursor, limit)


@router.put("/{name}")
def put_surrogate_set(context: TheContext, name: SetName, spec: SurrogateSetSpec) -> SurrogateSet:
    """Create or replace a list that jobs can name in `surrogate_set`. Jobs already submitted keep theirs."""
    return surrogate_sets.put(context, name, spec)


@router.get("/{name}", responses=documented(404, 409))
def get_surrogate_set(context: NamedContext, name: SetName) -> SurrogateSet:
    return surrogate_sets.get(context, name)


@router.delete("/{name}", status_code=204, responses=documented(404, 409))
def delete_surrogate_set(context: NamedContext, name: SetName) -> None:
    surrogate_sets.remove(context, name)
