"""Files made from a job's result when they are asked for, so that they never delay it."""

from app.contracts.jobs import Artifact
from app.contracts.results import job_result
from app.errors import NotFoundError, quote, quote_all
from app.report import FORMATS, formats_for
from app.services import jobs
from app.services.context import Service


def listing(service: Service, job_id: str) -> list[Artifact]:
    with service.database.read() as session:
        row = jobs.find(session, job_id)
    return [
        Artifact(name=name, media_type=FORMATS[name].media_type, url=f"/v1/jobs/{job_id}/artifacts/{name}")
        for name in (formats_for(row.kind) if row.status == "succeeded" else [])
    ]


def render(service: Service, job_id: str, name: str) -> tuple[str, str]:
    """An artifact's text and media type."""
    with service.database.read() as session:
        row = jobs.succeeded(session, job_id)
        result = job_result.validate_python(row.result)
    if name not in (offered := formats_for(row.kind)):
        raise NotFoundError(
            "artifact_not_found", f"The job has no artifact {quote(name)}; it has {quote_all(offered)}."
        )
    return FORMATS[name].render(result), FORMATS[name].media_type
