"""What the pages for people share: their headers, their links' prefix, and their way of refusing."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import ChoiceLoader, PackageLoader

from app.api.problems import invalid_request
from app.errors import ConflictError, InvalidError, NotFoundError
from app.report.pages import templates

# The site's pages extend the reports' templates, and use their filters.
_templates = templates.overlay(loader=ChoiceLoader([PackageLoader("app.web"), PackageLoader("app.report")]))

# Even a label that slipped past escaping could run no script and load nothing.
POLICY = {
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


def root_of(request: Request) -> str:
    """Return the path under which a reverse proxy serves us, or nothing."""
    return str(request.scope.get("root_path", "")).rstrip("/")


def render(request: Request, name: str, status: int = 200, **context: Any) -> Response:
    caller = getattr(request.state, "caller", None)
    may_write = not (caller and caller.read_only)
    html = _templates.get_template(f"{name}.html").render(
        root=root_of(request), caller=caller, may_write=may_write, **context
    )
    return HTMLResponse(html, status, POLICY)


class PageRoute(APIRoute):
    """A stale link in a browser leads to a page, not to JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            if "text/html" not in request.headers.get("accept", ""):
                return await handle(request)
            try:
                return await handle(request)
            except NotFoundError as error:
                return render(request, "refusal", 404, title="Not found", message=error.message)
            except ConflictError as error:
                return render(request, "refusal", 409, title="Which one?", message=error.message)
            except InvalidError as error:
                message = error.message
            except RequestValidationError as error:
                message = invalid_request(error).message
            return render(request, "refusal", 422, title="This address is not right", message=message)

        return handle_or_explain
