"""Jobs: submitting, following, cancelling and deleting."""

from collections.abc import Collection

import structlog
from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session, undefer

from app.analysis import dispatch
from app.context import AppContext
from app.contracts.base import Page
from app.contracts.jobs import Job
from app.contracts.priors import LearnSpec
from app.contracts.results import JobResult, job_result
from app.contracts.specs import DataSpec, JobSpec
from app.db.tables import ACTIVE, HIDDEN, ActualsRow, DatasetRow, IdempotencyRow, JobRow, new_id
from app.errors import ConflictError, NotFoundError, Notice, quote
from app.services import datasets, inputs, surrogate_sets, transitions
from app.services.admission import IdempotencyKey, require_room
from app.services.callbacks import require_listed_host
from app.services.outcomes import is_about
from app.services.paging import is_id, newest_first

log = structlog.get_logger()

DELETED = ""  # in place of a job's dataset
_VISIBLE = select(JobRow).where(JobRow.kind.not_in(HIDDEN), JobRow.dataset_id != DELETED)
_BY_ID = _VISIBLE.where(JobRow.id.in_(bindparam("ids")))


def submit(context: AppContext, spec: JobSpec, key: IdempotencyKey | None) -> str:
    """Queue a job, and return its id. Its spec is checked now against a ready dataset, else when it starts."""
    request = spec.model_dump(mode="json", exclude_unset=True)
    with context.database.read() as session:
        if key and (first := key.first_resource(session, request)):
            return first
        require_room(context, session, key)
        pinned = inputs.pin(session, spec)
        dataset, *_ = (datasets.find(session, each) for each in pinned["datasets"])
    if spec.callback_url:
        require_listed_host(context.settings, spec.callback_url)
    if isinstance(spec, DataSpec):
        spec = surrogate_sets.spelled_out(context, spec)
    filled = spec if dataset.status == "ingesting" else dispatch.resolve(inputs.load(context, spec, pinned), spec)
    row = JobRow(
        id=new_id(),
        kind=spec.kind,
        team=context.database.team,
        dataset_id=dataset.id,
        data_team=dataset.team,
        experiment=None if isinstance(spec, LearnSpec) else dataset.experiment,
        pinned=pinned,
        request=spec.model_dump(mode="json"),
        spec=filled.model_dump(mode="json"),
        callback_status="pending" if spec.callback_url else None,
    )
    with context.database.write() as session:
        job_id = key.take(context, session, request, row.id) if key else row.id
        if job_id == row.id:
            transitions.enqueue(session, row)
    context.wake_workers()
    log.info("job submitted", job_id=job_id, kind=spec.kind, dataset_id=dataset.id)
    return job_id


def unfinished(context: AppContext, ids: Collection[str]) -> set[str]:
    """Return those of some jobs and datasets that have not come to an end."""
    jobs = select(JobRow.id).where(JobRow.id.in_(ids), JobRow.status.in_(ACTIVE))
    being_read = select(DatasetRow.id).where(DatasetRow.id.in_(ids), DatasetRow.status == "ingesting")
    with context.database.read() as session:
        return set(session.scalars(jobs.union_all(being_read)))


def find(session: Session, job_id: str, *, lock: bool = False, whole: bool = False) -> JobRow:
    """`whole` reads the result in the same statement, as it may be erased by the next."""
    options = [undefer(JobRow.result)] if whole else []
    row = session.get(JobRow, job_id, options=options, with_for_update=lock or None) if is_id(job_id) else None
    if row is None or row.kind in HIDDEN or row.dataset_id == DELETED:
        raise not_found(job_id)
    return row


def not_found(job_id: str) -> NotFoundError:
    return NotFoundError("job_not_found", f"There is no job {quote(job_id)}. List them at /v1/jobs.")


def get_all(context: AppContext, ids: Collection[str]) -> dict[str, Job]:
    """Return those of the jobs that exist, by id."""
    with context.database.read() as session:
        return {row.id: _describe(row) for row in session.scalars(_BY_ID, {"ids": [*filter(is_id, ids)]})}


def page(
    context: AppContext, cursor: str | None, limit: int, outcome: str | None = None, **filters: str | None
) -> Page[Job]:
    query = _VISIBLE.filter_by(**{name: value for name, value in filters.items() if value is not None})
    keep = (lambda row: is_about(row.spec, outcome)) if outcome else None
    with context.database.read() as session:
        rows, next_cursor = newest_first(session, JobRow, query, cursor, limit, keep)
        return Page[Job](items=[_describe(row) for row in rows], next_cursor=next_cursor)


def cancel(context: AppContext, job_id: str) -> Job:
    with context.database.write() as session:
        row = find(session, job_id, lock=True)
        if row.status in ("succeeded", "failed"):
            raise ConflictError("job_finished", f"The job has already {row.status}, so there is nothing to cancel.")
        transitions.end(session, row, "cancelled")
    return _describe(row)


def remove(context: AppContext, job_id: str) -> None:
    """Stop a job, and erase all that it said. A prior that it learnt stays.

    So does a blank row: /metrics counts rows, and Prometheus takes a counter that falls for one that began again.
    """
    with context.database.write() as session:
        row = find(session, job_id, lock=True)
        transitions.end(session, row, "cancelled")
        row.dataset_id, row.experiment = DELETED, None
        row.request, row.spec, row.pinned, row.result = {}, {}, None, None
        row.error = row.error and row.error | {"message": "", "fields": []}
        row.callback_status = row.callback_due = None
        session.execute(delete(ActualsRow).filter_by(job_id=job_id))
        session.execute(delete(IdempotencyRow).filter_by(resource_id=job_id))
    log.info("job deleted", job_id=job_id)


def succeeded(session: Session, job_id: str) -> JobRow:
    row = find(session, job_id, whole=True)
    if row.status == "failed" and row.error:
        raise ConflictError("job_failed", f"The job failed, so it has no result. {Notice.from_json(row.error).marked}")
    if row.status == "cancelled":
        raise ConflictError("job_cancelled", "The job was cancelled, so it has no result. Submit it again.")
    if row.status != "succeeded":
        raise ConflictError("job_not_finished", f"The job is still {row.status}. Poll /v1/jobs/{row.id} until it ends.")
    return row


def result(context: AppContext, job_id: str) -> JobResult:
    """Return the result with every field of today's schema, whichever release stored it."""
    with context.database.read() as session:
        return job_result.validate_python(succeeded(session, job_id).result)


def _describe(row: JobRow) -> Job:
    return Job.model_validate(row, from_attributes=True)
