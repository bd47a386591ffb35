"""/v1/jobs"""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from app.api.dependencies import Cursor, Limit, TheService
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.jobs import Artifact, Job, JobKind, JobStatus
from app.contracts.results import JobResult
from app.contracts.specs import JobSpec
from app.services import artifacts, jobs

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


@router.post("", status_code=202, responses=documented(404))
def submit_job(service: TheService, spec: JobSpec, response: Response) -> Job:
    """Queue an analysis. A job on a dataset that is still being read waits for it."""
    job = jobs.submit(service, spec)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.get("")
def list_jobs(
    service: TheService,
    status: JobStatus | None = None,
    kind: JobKind | None = None,
    dataset_id: Name | None = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Page[Job]:
    """Newest first."""
    return jobs.page(service, cursor, limit, status=status, kind=kind, dataset_id=dataset_id)


@router.get("/{job_id}", responses=documented(404))
def get_job(service: TheService, job_id: str) -> Job:
    return jobs.get(service, job_id)


@router.post("/{job_id}/cancel", responses=documented(404, 409))
def cancel_job(service: TheService, job_id: str) -> Job:
    """Stop a queued or running job."""
    return jobs.cancel(service, job_id)


@router.get("/{job_id}/result", response_model=JobResult, responses=documented(404, 409))
def get_result(service: TheService, job_id: str) -> Response:
    """The result of a job that succeeded."""
    return JSONResponse(jobs.result(service, job_id))


@router.get("/{job_id}/artifacts", responses=documented(404))
def list_artifacts(service: TheService, job_id: str) -> Page[Artifact]:
    """Empty until the job has succeeded."""
    return Page[Artifact](items=artifacts.listing(service, job_id))


@router.get("/{job_id}/artifacts/{name}", response_class=Response, responses=documented(404, 409))
def get_artifact(service: TheService, job_id: str, name: str) -> Response:
    content, media_type = artifacts.render(service, job_id, name)
    return Response(content, media_type=media_type)
