"""Decides who may make a request, before any of its body is read."""

import ipaddress
import re
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.batching import Batcher
from app.api.problems import EXPECTED, refusal
from app.api.proxy import own_path
from app.context import AppContext
from app.errors import ForbiddenError, UnauthorisedError
from app.services import keys

COOKIE = "longlift_key"
STATIC = "/static"
OPEN = ("/healthz", "/readyz", "/docs", "/openapi.json", "/sign-in", "/sign-out")
SAFE = ("GET", "HEAD", "OPTIONS")


class Gate:
    def __init__(self, app: ASGIApp, context: AppContext) -> None:
        self._app, self._context = app, context
        self._keys = Batcher[str | None, keys.KeyRing](lambda given: keys.look_up(context.database, given))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and own_path(scope) not in OPEN and not own_path(scope).startswith(f"{STATIC}/"):
            request = Request(scope)
            try:
                request.state.caller = await self._admit(request)
            except EXPECTED as error:
                await _turn_away(request, error)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    async def _admit(self, request: Request) -> keys.Caller | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        bearer = token.strip() if scheme.lower() == "bearer" else None
        is_listed = request.headers.get("origin") in self._context.settings.cors_origins and not _is_own_page(request)
        cookie = None if is_listed else request.cookies.get(COOKIE)
        caller = (await self._keys.including(bearer or cookie)).identify(bearer or cookie)
        if caller is None:
            if not self._context.settings.behind_gateway:
                _require_local(request)
                if not is_listed:
                    require_own_origin(request)
        elif request.method not in SAFE:
            if caller.read_only:
                raise ForbiddenError("read_only_key", "This key may only read. Use a full key.")
            if not bearer:  # a browser sends its cookie unasked, for any page
                require_own_origin(request)
        return caller


def _turn_away(request: Request, error: Exception) -> Response:
    """A person in a browser is sent to sign in."""
    if (
        isinstance(error, UnauthorisedError)
        and request.method == "GET"
        and "text/html" in request.headers.get("accept", "")
    ):
        then = f"{request.scope['path']}?{request.scope['query_string'].decode('latin-1')}".rstrip("?")
        return RedirectResponse(f"{request.scope['root_path']}/sign-in?{urlencode({'then': then})}", 303)
    return refusal(error)


def _is_own_page(request: Request) -> bool:
    origin = request.headers.get("origin")
    own = origin is None or origin.partition("://")[2].lower() == request.headers.get("host", "").lower()
    return own or request.headers.get("sec-fetch-site") == "same-origin"


def require_own_origin(request: Request) -> None:
    if not _is_own_page(request):
        raise ForbiddenError(
            "foreign_origin",
            "A page of another origin must be listed in LONGLIFT_CORS_ORIGINS, and cannot use cookies.",
        )


def _require_local(request: Request) -> None:
    """The Host is checked too, as a foreign page can point its own name at this machine."""
    host = re.sub(r":\d+$", "", request.headers.get("host", "")).strip("[]")
    if not (request.client and _is_loopback(request.client.host) and _is_loopback(host)):
        raise ForbiddenError(
            "loopback_only",
            "No key has been made, so this service answers only on localhost. Make one with `longlift keys create "
            "NAME`, or set LONGLIFT_BEHIND_GATEWAY=true if a gateway decides who may call.",
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
