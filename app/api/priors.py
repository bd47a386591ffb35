"""/v1/priors"""

from typing import Annotated

from fastapi import APIRouter, Path

from app.api.dependencies import Cursor, Limit, NamedContext, TheContext
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.priors import Prior
from app.services import priors

router = APIRouter(prefix="/v1/priors", tags=["priors"])

PriorName = Annotated[Name, Path(examples=["shop"])]


@router.get("")
def list_priors(context: TheContext, cursor: Cursor = None, limit: Limit = 50) -> Page[Prior]:
    """Newest first. A `learn` job makes one."""
    return priors.page(context, cursor, limit)


@router.get("/{name}", responses=documented(404, 409))
def get_prior(context: NamedContext, name: PriorName) -> Prior:
    return priors.get(context, name)


@router.delete("/{name}", status_code=204, responses=documented(404, 409))
def delete_prior(context: NamedContext, name: PriorName) -> None:
    """Jobs already submitted keep theirs."""
    priors.remove(context, name)
