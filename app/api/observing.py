"""Gives each request an id, a log line and a timing, and turns a fault into a problem."""

import re
import secrets
import time

import structlog
from prometheus_client import CollectorRegistry, Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import problem
from app.api.proxy import own_path

log = structlog.get_logger()

PROBES = ("/healthz", "/readyz", "/metrics")


class Observing:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._seconds = Histogram(
            "longlift_http_request_duration_seconds", "Of this process.", ["route", "status"], registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if re.fullmatch(r"[\w.:-]{1,128}", given, re.ASCII) else secrets.token_hex(8)
        began, status = time.perf_counter(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message).update({"x-request-id": request_id, "x-content-type-options": "nosniff"})
            await send(message)

        with structlog.contextvars.bound_contextvars(request_id=request_id):
            try:
                await self._app(scope, receive, send_with_headers)
            except Exception:
                log.exception("request crashed")
                detail = f"The request hit a fault in longlift. The service's log has the details under {request_id}."
                if not status:
                    await problem(500, "internal_error", detail)(scope, receive, send_with_headers)
            seconds = time.perf_counter() - began
            self._seconds.labels(getattr(scope.get("route"), "name", "none"), status).observe(seconds)
            ids = {name: value for name, value in scope.get("path_params", {}).items() if name.endswith("_id")}
            write = log.debug if own_path(scope) in PROBES and status == 200 else log.info
            write(
                "request", method=scope["method"], path=scope["path"], status=status, seconds=round(seconds, 4), **ids
            )
