"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Depends, Header, Query, Request

from app.context import AppContext
from app.services.admission import IdempotencyKey


async def _context(request: Request) -> AppContext:
    context: AppContext = request.app.state.context
    return context


_ABOUT_KEY = "Any text of your own. The same request again under it returns the first resource; another gets 422."


async def _idempotency(
    request: Request, idempotency_key: Annotated[str | None, Header(max_length=255, description=_ABOUT_KEY)] = None
) -> IdempotencyKey | None:
    caller = request.state.caller
    return IdempotencyKey(caller.name if caller else "", idempotency_key) if idempotency_key else None


Idempotency = Annotated[IdempotencyKey | None, Depends(_idempotency)]
TheContext = Annotated[AppContext, Depends(_context)]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the previous page.")]
Limit = Annotated[int, Query(ge=1, le=500, description="Items per page.")]
