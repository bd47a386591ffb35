"""Jobs: submitting, following and cancelling."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.contracts.base import Page
from app.contracts.jobs import Job
from app.contracts.specs import JobSpec
from app.db import queue
from app.db.tables import JobRow
from app.errors import ConflictError, NotFoundError, quote
from app.services import datasets, surrogate_sets
from app.services.context import Service
from app.services.kinds import KINDS
from app.services.paging import is_id, newest_first


def submit(service: Service, spec: JobSpec) -> Job:
    """Queue a job. Its spec is checked now against a dataset that is ready, else when the job starts."""
    with service.database.read() as session:
        dataset = datasets.find(session, spec.dataset_id)
    spec, being_read = surrogate_sets.spelled_out(service, spec), dataset.status == "ingesting"
    filled = spec if being_read else KINDS[spec.kind].resolve(datasets.inputs(service, spec), spec)
    row = JobRow(
        kind=spec.kind,
        dataset_id=spec.dataset_id,
        experiment=dataset.experiment,
        request=spec.model_dump(mode="json"),
        spec=filled.model_dump(mode="json"),
    )
    with service.database.write() as session:
        queue.enqueue(session, row)
    service.wake_workers()
    return _describe(row)


def find(session: Session, job_id: str, *, lock: bool = False) -> JobRow:
    row = session.get(JobRow, job_id, with_for_update=lock or None) if is_id(job_id) else None
    if row is None or row.kind == queue.INGEST:
        raise NotFoundError("job_not_found", f"There is no job {quote(job_id)}. List them at /v1/jobs.")
    return row


def get(service: Service, job_id: str) -> Job:
    with service.database.read() as session:
        return _describe(find(session, job_id))


def page(service: Service, cursor: str | None, limit: int, **filters: str | None) -> Page[Job]:
    query = select(JobRow).where(JobRow.kind != queue.INGEST)
    query = query.filter_by(**{name: value for name, value in filters.items() if value is not None})
    with service.database.read() as session:
        rows, next_cursor = newest_first(session, JobRow, query, cursor, limit)
        return Page[Job](items=[_describe(row) for row in rows], next_cursor=next_cursor)


def cancel(service: Service, job_id: str) -> Job:
    with service.database.write() as session:
        row = find(session, job_id, lock=True)
        if row.status in ("succeeded", "failed"):
            raise ConflictError("job_finished", f"The job has already {row.status}, so there is nothing to cancel.")
        queue.end(session, row, "cancelled")
    return _describe(row)


def succeeded(session: Session, job_id: str) -> JobRow:
    row = find(session, job_id)
    if row.status == "failed" and row.error:
        raise ConflictError("job_failed", f"The job failed, so it has no result. {row.error['message']}")
    if row.status == "cancelled":
        raise ConflictError("job_cancelled", "The job was cancelled, so it has no result. Submit it again.")
    if row.status != "succeeded":
        raise ConflictError("job_not_finished", f"The job is still {row.status}. Poll /v1/jobs/{row.id} until it ends.")
    return row


def result(service: Service, job_id: str) -> dict[str, Any]:
    with service.database.read() as session:
        return succeeded(session, job_id).result or {}


def _describe(row: JobRow) -> Job:
    return Job.model_validate(row, from_attributes=True)
