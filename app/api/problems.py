"""Every error as application/problem+json."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from app import errors
from app.contracts.base import Problem
from app.contracts.faults import explain
from app.db.failures import DATABASE_ERRORS, cause, is_outage

MEDIA_TYPE = "application/problem+json"

_STATUS: dict[type[Exception], int] = {
    errors.InvalidError: 422,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.BusyError: 429,
    errors.UnauthorisedError: 401,
    errors.ForbiddenError: 403,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}}
EXPECTED = (errors.LongliftError, *DATABASE_ERRORS)

log = structlog.get_logger()


def problem(status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    notice = errors.Notice(code, detail)
    body = Problem(
        title=HTTPStatus(status).phrase, status=status, code=code, detail=notice.message, fields=notice.fields
    )
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def refusal(error: Exception) -> Response:
    """Return the reply to one of `EXPECTED`."""
    if not isinstance(error, errors.LongliftError):
        log.warning("database unavailable" if is_outage(error) else "database refused", cause=cause(error))
        fault = "cannot be reached" if is_outage(error) else f"refused the request: {cause(error)}"
        detail = f"The database {fault}. Nothing that was accepted is lost; try again shortly."
        return problem(503, "database_unavailable", detail, {"Retry-After": "2"})
    status = _STATUS[type(error)]
    return problem(status, error.code, error.marked, _HEADERS.get(status))


def invalid_request(error: RequestValidationError) -> errors.InvalidError:
    """FastAPI's own reply echoes the input, which may hold a NaN that JSON cannot."""
    faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]
    return errors.InvalidError("invalid_request", explain(faults))


def broken_off() -> Response:
    return problem(400, "incomplete_body", "The request was broken off, or paused for too long. Send it again.")


def _allowed(request: Request) -> dict[str, str]:
    """Starlette names only the methods of the first route with this path."""
    allowed = []
    for method in ("GET", "POST", "PUT", "DELETE"):
        matches = (route.matches({**request.scope, "method": method}) for route in request.app.routes)
        if any(match == Match.FULL for match, _ in matches):
            allowed += [method, "HEAD"] if method == "GET" else [method]
    return {"Allow": ", ".join(allowed)}


def install(app: FastAPI) -> None:
    async def refused(_: Request, error: Exception) -> Response:
        return refusal(error)

    for kind in EXPECTED:
        app.add_exception_handler(kind, refused)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        if isinstance(error.body, bytes):
            return problem(422, "invalid_request", "Send the body as JSON, with Content-Type: application/json.")
        return refusal(invalid_request(error))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"{error.detail}: {request.method} {errors.quote(request.scope['path'])}. The routes are at /docs."
        return problem(error.status_code, code, detail, _allowed(request) if error.status_code == 405 else None)

    @app.exception_handler(ClientDisconnect)
    async def disconnected(_: Request, __: ClientDisconnect) -> Response:
        return broken_off()
