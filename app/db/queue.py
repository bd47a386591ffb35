"""The queue: claims, leases and the transitions of jobs and their tasks.

A transaction that changes both locks the job's row before any task's, so none can deadlock.
"""

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Select, and_, delete, exists, func, insert, or_, select, tuple_, update
from sqlalchemy.orm import Session

from app.db import blobs
from app.db.engine import Database
from app.db.tables import ACTIVE, DatasetRow, JobRow, TaskRow, utc_now
from app.errors import Notice

INGEST = "ingest"
# The part that holds a step's function, which all its other parts share.
FUNCTION = -1


class LeaseLostError(Exception):
    """The task is no longer this worker's: it was cancelled, or given to another."""


@dataclass(frozen=True)
class Claim:
    job_id: str
    step: int
    part: int
    token: str
    losses: int
    share: float
    busy_seconds: float  # of the job, before this task
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def still_held(self) -> ColumnElement[bool]:
        key = tuple_(TaskRow.job_id, TaskRow.step, TaskRow.part)
        return and_(key == (self.job_id, self.step, self.part), TaskRow.token == self.token)


def enqueue(session: Session, job: JobRow) -> None:
    session.add(job)
    session.flush()
    session.add(TaskRow(job_id=job.id, step=0, part=0, status="queued"))


def _runnable(database: Database) -> Select[str, int, int]:
    lapsed = and_(TaskRow.status == "running", TaskRow.lease_until < database.clock)
    being_read = exists().where(DatasetRow.id == JobRow.dataset_id, DatasetRow.status == "ingesting")
    return (
        select(TaskRow.job_id, TaskRow.step, TaskRow.part)
        .join(JobRow)
        .where(or_(TaskRow.status == "queued", lapsed), or_(JobRow.kind == INGEST, ~being_read))
    )


def backlog(database: Database) -> int:
    """How many tasks a worker could start now."""
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(_runnable(database).subquery())) or 0


def claim_next(database: Database, lease_seconds: float) -> Claim | None:
    """Take a task of the job that has had the least time so far, so that small jobs overtake large ones."""
    best = _runnable(database).order_by(JobRow.busy_seconds, JobRow.id, TaskRow.part).limit(1)
    token = secrets.token_hex(8)
    with database.write() as session:
        found = session.execute(best.with_for_update(skip_locked=True, of=TaskRow)).first()
        if found is None:
            return None
        task = session.get_one(TaskRow, tuple(found))
        busy = session.scalar(select(JobRow.busy_seconds).filter_by(id=task.job_id)) or 0
        task.losses += task.status == "running"
        task.status, task.token, task.lease_until = "running", token, database.clock + lease_seconds
        return Claim(task.job_id, task.step, task.part, token, task.losses, task.share, busy)


def renew(database: Database, claim: Claim, lease_seconds: float) -> bool:
    renewal = update(TaskRow).where(claim.still_held).values(lease_until=database.clock + lease_seconds)
    with database.write() as session:
        return session.scalar(renewal.returning(TaskRow.part)) is not None


@contextmanager
def holding(database: Database, claim: Claim) -> Iterator[tuple[Session, JobRow]]:
    """A transaction on the claim's job that happens only if the lease is still this worker's."""
    with database.write() as session:
        job = session.get(JobRow, claim.job_id, with_for_update=True)
        held = session.scalar(select(TaskRow.part).where(claim.still_held).with_for_update())
        if job is None or held is None:
            raise LeaseLostError
        yield session, job


def release(session: Session, claim: Claim, status: str, **changes: Any) -> None:
    session.execute(update(TaskRow).where(claim.still_held).values(status=status, token=None, **changes))


def fan_out(session: Session, claim: Claim, step: int, function: bytes, items: Sequence[bytes], share: float) -> None:
    """Queue one part per item, and set the job's own function aside until they are done."""
    common = {"job_id": claim.job_id, "step": step, "share": share / len(items)}
    rows = [{**common, "part": part, "status": "queued", "payload": item} for part, item in enumerate(items)]
    rows.append({**common, "part": FUNCTION, "status": "done", "payload": function})
    session.execute(insert(TaskRow), rows)
    release(session, claim, "waiting")


def finish_part(session: Session, claim: Claim, output: bytes) -> None:
    """Keep a part's output. The last part to finish wakes the job's own function."""
    release(session, claim, "done", payload=output)
    unfinished = exists().where(TaskRow.job_id == claim.job_id, TaskRow.step > 0, TaskRow.status != "done")
    if not session.scalar(select(unfinished)):
        session.execute(update(TaskRow).filter_by(job_id=claim.job_id, step=0).values(status="queued"))


def payload(database: Database, job_id: str, step: int, part: int) -> bytes | None:
    query = select(TaskRow.payload).filter_by(job_id=job_id, step=step, part=part)
    with database.read() as session:
        return session.scalar(query.execution_options(binary=True))


def has_step(database: Database, job_id: str, step: int) -> bool:
    with database.read() as session:
        return session.get(TaskRow, (job_id, step, FUNCTION)) is not None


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
        blobs.discard(session, job.dataset_id, keep_shards=status == "succeeded")
