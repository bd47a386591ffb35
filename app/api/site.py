"""The pages for people."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse

from app.api.dependencies import TheContext
from app.api.experiments import get_track_record
from app.api.gate import COOKIE, require_own_origin
from app.contracts.base import Name
from app.contracts.models import MODEL_NAMES
from app.errors import UnauthorisedError
from app.report.pages import page
from app.services import datasets, jobs, keys

router = APIRouter(include_in_schema=False)

RECENT = 15
# Even a label that slipped past escaping could run no script and load nothing.
POLICY = {
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


def _page(request: Request, name: str, status: int = 200, **context: Any) -> Response:
    return HTMLResponse(page(name, caller=getattr(request.state, "caller", None), **context), status, POLICY)


@router.get("/")
def home(context: TheContext, request: Request) -> Response:
    uploads = datasets.page(context, None, RECENT).items
    names = {each.id: each.name for each in uploads}
    recent = jobs.page(context, None, RECENT).items
    return _page(request, "home", datasets=uploads, names=names, jobs=recent, models=MODEL_NAMES)


@router.get("/track-record")
async def track_record_page(context: TheContext, request: Request, experiment: Name) -> Response:
    record = await get_track_record(context, request, experiment)
    return await run_in_threadpool(_page, request, "track_record", record=record)


@router.get("/sign-in")
def sign_in_page(request: Request, then: str = "/") -> Response:
    return _page(request, "sign_in", then=then, error=None)


@router.post("/sign-in")
def sign_in(
    context: TheContext, request: Request, key: Annotated[str, Form()], then: Annotated[str, Form()] = "/"
) -> Response:
    require_own_origin(request)
    try:
        caller = keys.identify(context.database, key.strip())
    except UnauthorisedError as error:
        return _page(request, "sign_in", 401, then=then, error=error.message)
    reply = RedirectResponse(then if re.fullmatch(r"/\w[\w/.?=%&+-]*", then) else "/", 303)
    if caller:
        reply.set_cookie(COOKIE, key.strip(), httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return reply


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    require_own_origin(request)
    reply = RedirectResponse("/sign-in", 303)
    reply.delete_cookie(COOKIE)
    return reply
