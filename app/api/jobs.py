"""/v1/jobs"""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api.dependencies import Cursor, Idempotency, Limit, TheContext
from app.api.examples import JOBS
from app.api.polling import UNCHANGED, Polling, wait_for_measuring
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.jobs import Artifact, Job, JobKind, JobStatus
from app.contracts.results import JobResult
from app.contracts.specs import JobSpec
from app.report.artifacts import FORMATS
from app.services import artifacts, jobs

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


@router.post("", status_code=202, response_model=Job, responses=documented(404, 409, 429))
async def submit_job(
    context: TheContext, spec: Annotated[JobSpec, Body(openapi_examples=JOBS)], key: Idempotency, poll: Polling
) -> Response:
    """Queue an analysis. A job on a dataset that is still being read waits for it."""
    return await poll.about_job(await run_in_threadpool(jobs.submit, context, spec, key))


_ABOUT_OUTCOME = "`clicks`, a ratio as `clicks/views`, or a share as `any:clicks`. A readout matches by any metric."


@router.get("")
def list_jobs(
    context: TheContext,
    status: JobStatus | None = None,
    kind: JobKind | None = None,
    dataset_id: Name | None = None,
    experiment: Name | None = None,
    outcome: Annotated[Name | None, Query(description=_ABOUT_OUTCOME)] = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Page[Job]:
    """Newest first."""
    return jobs.page(
        context, cursor, limit, outcome, status=status, kind=kind, dataset_id=dataset_id, experiment=experiment
    )


@router.get("/{job_id}", response_model=Job, responses=documented(404) | UNCHANGED)
async def get_job(job_id: str, poll: Polling) -> Response:
    """The job's status and progress."""
    return await poll.about_job(job_id)


@router.delete("/{job_id}", status_code=204, responses=documented(404))
def delete_job(context: TheContext, job_id: str) -> None:
    """Stop the job, and remove its result, its part in the track record and any callback still due."""
    jobs.remove(context, job_id)


@router.post("/{job_id}/cancel", responses=documented(404, 409))
def cancel_job(context: TheContext, job_id: str) -> Job:
    """Stop a queued or running job."""
    return jobs.cancel(context, job_id)


@router.get("/{job_id}/result", response_model=JobResult, responses=documented(404, 409))
def get_result(context: TheContext, job_id: str) -> Response:
    """The result of a job that succeeded."""
    return Response(jobs.result(context, job_id).model_dump_json(), media_type="application/json")


@router.get("/{job_id}/artifacts", responses=documented(404))
def list_artifacts(context: TheContext, job_id: str) -> Page[Artifact]:
    """Empty until the job has succeeded."""
    return Page[Artifact](items=artifacts.listing(context, job_id))


# Text comes first, as a generated client reads every reply as the first type that it knows.
_TEXT = [form.media_type for form in FORMATS.values() if form.media_type != "application/json"]
_FILES: dict[str, Any] = {each: {"schema": {"type": "string"}} for each in _TEXT} | {"application/json": {}}
_INERT = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


@router.get(
    "/{job_id}/artifacts/{name}", response_class=Response, responses=documented(404, 409) | {200: {"content": _FILES}}
)
async def get_artifact(
    context: TheContext, request: Request, job_id: str, name: Annotated[str, Path(examples=["report.html"])]
) -> Response:
    """`result.json` and `report.html`; for a forecast, a readout or a backtest, `effects.csv` and `effects.svg` too."""
    await wait_for_measuring(request, await run_in_threadpool(artifacts.awaited, context, job_id, name))
    content, media_type = await run_in_threadpool(artifacts.render, context, job_id, name)
    return Response(content, media_type=media_type, headers=_INERT)
