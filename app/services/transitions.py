"""How a job begins and ends, whether by a request or by a worker.

A transaction that changes both a job and its tasks locks the job's row first, so none can deadlock.
"""

from dataclasses import asdict

from sqlalchemy import delete, update
from sqlalchemy.orm import Session

from app.db.tables import ACTIVE, INGEST, MAIN, MEASURE, DatasetRow, JobRow, TaskRow, utc_now
from app.errors import Notice
from app.storage.database import DatabaseStore


def enqueue(session: Session, job: JobRow) -> None:
    session.add(job)
    session.flush()
    session.add(TaskRow(job_id=job.id, step=MAIN, label="", part=0, status="queued"))


def enqueue_measuring(session: Session, team: str, experiment: str | None, forecast: JobRow | None = None) -> None:
    """Queue it for one forecast, or for a whole experiment. That job has no dataset, so no deletion cancels it."""
    dataset_id = forecast.dataset_id if forecast and not experiment else ""
    request = {"id": forecast.id} if forecast else {}
    place = {"team": team, "data_team": team, "dataset_id": dataset_id, "experiment": experiment}
    enqueue(session, JobRow(kind=MEASURE, request=request, spec={}, **place))


def end(session: Session, job: JobRow, status: str, error: Notice | None = None) -> None:
    """Give a locked job its final status. Deleting its tasks is what stops their workers."""
    if job.status not in ACTIVE:
        return
    job.status, job.stage, job.finished_at = status, None, utc_now()
    job.error = asdict(error) if error else None
    if job.started_at:
        job.run_seconds = (utc_now() - job.started_at).total_seconds()
    if job.callback_status:
        job.callback_due = 0
    if status == "succeeded":
        job.progress = 1
    session.execute(delete(TaskRow).filter_by(job_id=job.id))
    if job.kind == INGEST:
        outcome = "ready" if status == "succeeded" else "failed"
        session.execute(update(DatasetRow).filter_by(id=job.dataset_id).values(status=outcome, error=job.error))
        DatabaseStore.discard(session, job.dataset_id, keep_shards=status == "succeeded")
