"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Depends, Header, Query, Request

from app.context import AppContext
from app.contracts.base import Name
from app.services.admission import IdempotencyKey


async def _context(request: Request) -> AppContext:
    """Return the context as the caller's key sees it. No route reaches the database in another way."""
    context: AppContext = request.app.state.context
    caller = getattr(request.state, "caller", None)  # the open routes have none
    return context.seen_by(caller.team) if caller else context


TheContext = Annotated[AppContext, Depends(_context)]

_ABOUT_TEAM = "Whose is meant, if the key has no team and several teams use the name."


async def _named_context(
    context: TheContext, team: Annotated[Name | None, Query(description=_ABOUT_TEAM)] = None
) -> AppContext:
    return context.within(team) if team else context


NamedContext = Annotated[AppContext, Depends(_named_context)]

_ABOUT_KEY = "Any text of your own. The same request again under it returns the first resource; another gets 422."


async def _idempotency(
    request: Request, idempotency_key: Annotated[str | None, Header(max_length=255, description=_ABOUT_KEY)] = None
) -> IdempotencyKey | None:
    caller = request.state.caller
    # A revoked key's name may pass to another team.
    owner = f"{caller.team}:{caller.name}".removeprefix(":") if caller else ""
    return IdempotencyKey(owner, idempotency_key) if idempotency_key else None


Idempotency = Annotated[IdempotencyKey | None, Depends(_idempotency)]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the previous page.")]
Limit = Annotated[int, Query(ge=1, le=500, description="Items per page.")]
