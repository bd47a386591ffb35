"""Files made from a job's result when they are asked for, so that they never delay it."""

from sqlalchemy import select

from app.context import AppContext
from app.contracts.jobs import Artifact, Job
from app.contracts.results import job_result
from app.db.tables import DatasetRow
from app.errors import NotFoundError, quote, quote_all
from app.report import FORMATS, formats_for
from app.report.subject import Subject
from app.services import jobs
from app.services.track_record import outcomes


def listing(context: AppContext, job_id: str) -> list[Artifact]:
    with context.database.read() as session:
        row = jobs.find(session, job_id)
    return [
        Artifact(name=name, media_type=FORMATS[name].media_type, url=f"/v1/jobs/{job_id}/artifacts/{name}")
        for name in (formats_for(row.kind) if row.status == "succeeded" else [])
    ]


def render(context: AppContext, job_id: str, name: str) -> tuple[str, str]:
    """An artifact's text and media type."""
    with context.database.read() as session:
        row = jobs.succeeded(session, job_id)
        result = job_result.validate_python(row.result)
        dataset_name = session.scalar(select(DatasetRow.name).filter_by(id=row.dataset_id))
    if name not in (offered := formats_for(row.kind)):
        raise NotFoundError(
            "artifact_not_found", f"The job has no artifact {quote(name)}; it has {quote_all(offered)}."
        )
    form = FORMATS[name]
    later = outcomes(context, row) if form.shows_outcomes and row.kind == "forecast" else []
    subject = Subject(Job.model_validate(row, from_attributes=True), result, dataset_name, later)
    return form.render(subject), form.media_type
