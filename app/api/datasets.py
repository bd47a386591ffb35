"""/v1/datasets"""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import multipart
from app.api.dependencies import Cursor, Idempotency, Limit, TheContext
from app.api.polling import UNCHANGED, Polling
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.datasets import Dataset
from app.services import datasets
from app.services.uploads import Upload

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FILE = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": _FILE | {"description": "Repeat the field for a table in several parts."},
        "assignments": _FILE | {"description": "The exposures, for the `events` or `long` layout. May be repeated."},
        "spec": {"type": "string", "description": "A `DatasetSpec` as JSON text.", "default": "{}"},
    },
}


@router.post(
    "",
    status_code=202,
    response_model=Dataset,
    responses=documented(404, 429),
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}},
)
async def upload_dataset(context: TheContext, request: Request, key: Idempotency, poll: Polling) -> Response:
    """Store a file and start reading it. Jobs may be submitted at once; they wait for it."""
    boundary = multipart.boundary_of(request)
    upload = await run_in_threadpool(Upload, context, key)
    try:
        spec = await multipart.receive(request, boundary, upload)
        dataset_id = await run_in_threadpool(upload.finish, spec)
    finally:
        await run_in_threadpool(upload.discard)
    return await poll.about_dataset(dataset_id)


@router.get("")
def list_datasets(
    context: TheContext, experiment: Name | None = None, cursor: Cursor = None, limit: Limit = 50
) -> Page[Dataset]:
    """Newest first."""
    return datasets.page(context, cursor, limit, experiment)


@router.get("/{dataset_id}", response_model=Dataset, responses=documented(404) | UNCHANGED)
async def get_dataset(dataset_id: str, poll: Polling) -> Response:
    """What was found in the file, or why it could not be read."""
    return await poll.about_dataset(dataset_id)


@router.delete("/{dataset_id}", status_code=204, responses=documented(404))
def delete_dataset(context: TheContext, dataset_id: str) -> None:
    """Remove the user-level data and cancel the jobs that use them. Finished results stay."""
    datasets.remove(context, dataset_id)
