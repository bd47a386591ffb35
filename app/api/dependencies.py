"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Depends, Header, Query, Request

from app.services.admission import IdempotencyKey
from app.services.context import Service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


_ABOUT_KEY = "Any text of your own. The same request again under it returns the first resource; another gets 422."


async def _idempotency(
    request: Request, idempotency_key: Annotated[str | None, Header(max_length=255, description=_ABOUT_KEY)] = None
) -> IdempotencyKey | None:
    caller = request.state.caller
    return IdempotencyKey(caller.name if caller else "", idempotency_key) if idempotency_key else None


Idempotency = Annotated[IdempotencyKey | None, Depends(_idempotency)]
TheService = Annotated[Service, Depends(_service)]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the previous page.")]
Limit = Annotated[int, Query(ge=1, le=500, description="Items per page.")]
