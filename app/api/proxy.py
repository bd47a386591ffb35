"""What a reverse proxy and its probes expect: a path prefix, redirects that keep the scheme, and HEAD."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class BehindProxy:
    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        # A copy, so that the server still knows HEAD, and leaves out the body.
        scope = {**scope, "root_path": self._root}
        if scope["method"] == "HEAD":
            scope["method"] = "GET"
        if not f"{scope['path']}/".startswith(f"{self._root}/"):  # some proxies strip the prefix, and some keep it
            scope["path"] = self._root + scope["path"]

        async def send_relative(message: Message) -> None:
            """The router's redirect for a stray slash names a scheme and host, which may not be the caller's."""
            if message["type"] == "http.response.start" and message["status"] == 307:
                headers = MutableHeaders(scope=message)
                headers["location"] = "/" + headers["location"].split("/", 3)[-1].lstrip("/")
            await send(message)

        await self._app(scope, receive, send_relative)


def own_path(scope: Scope) -> str:
    """Return the request's path without the proxy's prefix."""
    return str(scope["path"].removeprefix(scope["root_path"]))
