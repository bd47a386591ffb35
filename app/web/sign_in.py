"""Signing in to the pages with a key, which is then kept in a cookie."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from app.api.dependencies import TheContext
from app.api.gate import COOKIE, require_own_origin
from app.errors import UnauthorisedError
from app.services import keys
from app.web.rendering import render, root_of

router = APIRouter(include_in_schema=False)


@router.get("/sign-in")
def sign_in_page(request: Request, then: str = "/") -> Response:
    return render(request, "sign_in", then=then, error=None)


@router.post("/sign-in")
def sign_in(
    context: TheContext, request: Request, key: Annotated[str, Form()], then: Annotated[str, Form()] = "/"
) -> Response:
    require_own_origin(request)
    try:
        caller = keys.look_up(context.database, [key.strip()]).identify(key.strip())
    except UnauthorisedError as error:
        return render(request, "sign_in", 401, then=then, error=error.message)
    root = root_of(request)
    reply = RedirectResponse(_own_page(root, then), 303)
    if caller:
        secure = request.url.scheme == "https"
        reply.set_cookie(COOKIE, key.strip(), path=root or "/", httponly=True, samesite="lax", secure=secure)
    return reply


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    require_own_origin(request)
    root = root_of(request)
    reply = RedirectResponse(f"{root}/sign-in", 303)
    reply.delete_cookie(COOKIE, path=root or "/")
    return reply


def _own_page(root: str, then: str) -> str:
    """`then` may come with the proxy's prefix or without."""
    path = then.removeprefix(root) if then.startswith(f"{root}/") else then
    return root + (path if re.fullmatch(r"/\w[\w/.?=%&+~-]*", path) else "/")
