"""/v1/datasets/preview"""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Request
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app.api.bodies import PREVIEW_PATH
from app.api.examples import COMMANDS
from app.api.multipart import boundary_of, parse_spec
from app.contracts.preview import MAX_PREVIEW_BYTES, Preview
from app.errors import InvalidError
from app.ingest.preview import preview

router = APIRouter(tags=["datasets"])
COMMANDS.setdefault("preview_dataset", "head -c 1000000 experiment.csv | curl $URL/v1/datasets/preview -F file=@-")

# Files are parsed in the web process, which must go on answering.
_THREADS = ThreadPoolExecutor(2)
_FILE = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["file"],
    "properties": {
        "file": _FILE | {"description": "Of a table in several parts, the first is enough."},
        "assignments": _FILE | {"description": "The exposures, for the `events` or `long` layout."},
        "spec": {"type": "string", "description": "The part of a `DatasetSpec` that is settled, as JSON text."},
    },
}


class _InMemoryParser(MultiPartParser):
    spool_max_size = MAX_PREVIEW_BYTES


@router.post(
    PREVIEW_PATH,
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}},
)
async def preview_dataset(request: Request) -> Preview:
    """Show a file's columns and first rows, and suggest a spec. Nothing is stored.

    Of a text file, compressed or not, the start is enough, cut anywhere. Parquet, Feather, workbooks and archives must
    be whole. The body may have 32 MiB.
    """
    boundary_of(request)
    try:
        form = await _InMemoryParser(request.headers, request.stream()).parse()
    except (MultiPartException, ValueError):
        raise InvalidError("malformed_upload", "The multipart body is malformed. Send each file as a file.") from None
    try:
        file, assignments, spec = [await _first(form, name) for name in ("file", "assignments", "spec")]
    finally:
        await form.close()
    if file is None:
        raise InvalidError("missing_file", 'The request has no part called "file". With curl: -F file=@data.csv')
    return await asyncio.wrap_future(_THREADS.submit(preview, file, assignments, parse_spec(spec or b"")))


async def _first(form: FormData, name: str) -> bytes | None:
    for part in form.getlist(name):
        return await part.read() if isinstance(part, UploadFile) else part.encode(errors="replace")
    return None
