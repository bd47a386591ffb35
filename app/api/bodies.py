"""Limits on a request's body: its size, its nesting and its pauses."""

import asyncio
import re
from itertools import accumulate

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import broken_off, refusal
from app.api.proxy import own_path
from app.contracts.preview import MAX_PREVIEW_BYTES
from app.errors import InvalidError, LongliftError, TooLargeError

MAX_JSON_BYTES = 2**20
MAX_NESTING = 16
MAX_PAUSE_SECONDS = 120
PREVIEW_PATH = "/v1/datasets/preview"

_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', re.DOTALL)


def require_shallow(text: bytes) -> None:
    steps = (1 if bracket in b"[{" else -1 for bracket in _NOT_BRACKETS.sub(b"", text))
    if any(depth > MAX_NESTING for depth in accumulate(steps)):
        raise InvalidError("too_deeply_nested", f"The JSON is nested over {MAX_NESTING} levels deep, the limit.")


class BodyLimits:
    def __init__(self, app: ASGIApp, max_upload_bytes: int) -> None:
        self._app = app
        self._uploads = {
            "/v1/datasets": (max_upload_bytes, " Gzip the file, or raise LONGLIFT_MAX_UPLOAD_BYTES."),
            PREVIEW_PATH: (
                MAX_PREVIEW_BYTES,
                " Of a text file, send only the first megabyte. A larger Parquet file, workbook or archive cannot be "
                "previewed, but can be uploaded.",
            ),
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] not in ("POST", "PUT"):
            await self._app(scope, receive, send)
            return
        path = own_path(scope)
        is_upload = path in self._uploads
        limit, advice = self._uploads.get(path, (MAX_JSON_BYTES, ""))
        too_large = TooLargeError("body_too_large", f"The body is over {limit:,} bytes, the limit.{advice}")
        read_ahead: list[Message] = []
        size = 0

        async def limited() -> Message:
            nonlocal size
            if read_ahead:
                return read_ahead.pop()
            try:
                async with asyncio.timeout(MAX_PAUSE_SECONDS):
                    message = await receive()
            except TimeoutError:
                return {"type": "http.disconnect"}
            if (size := size + len(message.get("body", b""))) > limit:
                raise too_large
            return message

        request = Request(scope, limited)
        try:
            if int(request.headers.get("content-length", 0)) > limit:
                raise too_large
            if not is_upload:
                require_shallow(body := await request.body())
                read_ahead.append({"type": "http.request", "body": body})
        except LongliftError as error:
            await refusal(error)(scope, receive, send)
        except ClientDisconnect:
            await broken_off()(scope, receive, send)
        else:
            await self._app(scope, limited, send)
