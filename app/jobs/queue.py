"""The queue of tasks: claims, leases, and the stored calls of steps."""

import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, and_, exists, false, func, insert, or_, select, tuple_, update
from sqlalchemy.orm import Session

from app.db.engine import Database
from app.db.tables import ACTIVE, INGEST, MAIN, MEASURE, DatasetRow, JobRow, TaskRow

# The part that holds a map's shared argument.
SHARED = -1

_KEY = (TaskRow.job_id, TaskRow.step, TaskRow.label, TaskRow.part)


class LeaseLostError(Exception):
    """The task is no longer this worker's: it was cancelled, or given to another."""


class TaskKey(NamedTuple):
    job_id: str
    step: str
    label: str
    part: int

    @property
    def shared(self) -> "TaskKey":
        return self._replace(part=SHARED)


@dataclass(frozen=True)
class Claim:
    key: TaskKey
    token: str
    losses: int
    share: float
    busy_seconds: float  # of the job, before this task
    began: float = field(default_factory=time.monotonic)

    @property
    def job_id(self) -> str:
        return self.key.job_id

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def still_held(self) -> ColumnElement[bool]:
        return and_(tuple_(*_KEY) == tuple(self.key), TaskRow.token == self.token)


def _runnable(database: Database) -> Select[str, str, str, int]:
    """A queued task's `lease_until` is when it may start, so a lapsed lease and a task that is due look alike."""
    is_due = and_(TaskRow.status.in_(ACTIVE), func.coalesce(TaskRow.lease_until, 0) <= database.clock)
    being_read = exists().where(DatasetRow.id == JobRow.dataset_id, DatasetRow.status == "ingesting")
    return select(*_KEY).join(JobRow).where(is_due, or_(JobRow.kind == INGEST, ~being_read))


def backlog(database: Database) -> int:
    """Count how many tasks a worker could start now."""
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(_runnable(database).subquery())) or 0


def claim_next(database: Database, lease_seconds: float, crew: str) -> Claim | None:
    """Take a task of the job that has had the least time so far, so that small jobs overtake large ones."""
    # Measuring goes first, as a request may be waiting for it.
    best = _runnable(database).order_by(JobRow.kind != MEASURE, JobRow.busy_seconds, JobRow.id, TaskRow.part).limit(1)
    token = crew + secrets.token_hex(8)
    with database.write() as session:
        found = session.execute(best.with_for_update(skip_locked=True, of=TaskRow)).first()
        if found is None:
            return None
        task = session.get_one(TaskRow, tuple(found))
        busy = session.scalar(select(JobRow.busy_seconds).filter_by(id=task.job_id)) or 0
        task.losses += task.status == "running"
        task.status, task.token, task.lease_until = "running", token, database.clock + lease_seconds
        return Claim(TaskKey(*found), token, task.losses, task.share, busy)


def renew(database: Database, claim: Claim, lease_seconds: float) -> bool:
    renewal = update(TaskRow).where(claim.still_held).values(lease_until=database.clock + lease_seconds)
    with database.write() as session:
        return session.scalar(renewal.returning(TaskRow.part)) is not None


def holds_any(database: Database, crew: str) -> bool:
    with database.read() as session:
        return bool(session.scalar(select(exists().where(TaskRow.token.startswith(crew)))))


def hand_back(database: Database, crew: str) -> int:
    """Queue again what a stopped crew held. Its jobs lose no attempt."""
    held = update(TaskRow).where(TaskRow.token.startswith(crew))
    freed = held.values(status="queued", token=None, lease_until=database.clock).returning(TaskRow.part)
    with database.write() as session:
        return len(session.scalars(freed).all())


def require_writable(database: Database) -> None:
    with database.write() as session:
        session.execute(update(TaskRow).where(false()).values(token=None))


@contextmanager
def holding(database: Database, claim: Claim) -> Iterator[tuple[Session, JobRow]]:
    """Open a transaction that locks the claim's job, then its task, provided that the lease is still held."""
    with database.write() as session:
        job = session.get(JobRow, claim.job_id, with_for_update=True)
        held = session.scalar(select(TaskRow.part).where(claim.still_held).with_for_update())
        if job is None or held is None:
            raise LeaseLostError
        yield session, job


def release(session: Session, claim: Claim, status: str, **changes: Any) -> None:
    session.execute(update(TaskRow).where(claim.still_held).values(status=status, token=None, **changes))


def advance(job: JobRow, progress: float) -> None:
    """Progress never goes back, and only success completes it."""
    job.progress = min(0.99, max(job.progress, progress))


def store_finished(session: Session, payloads: Mapping[TaskKey, bytes]) -> None:
    _insert(session, payloads, status="done")


def fan_out(
    database: Database, session: Session, claim: Claim, shared: bytes, items: Mapping[TaskKey, bytes], share: float
) -> None:
    """Queue the calls of one map, and set the job's own function aside until they are done."""
    store_finished(session, {next(iter(items)).shared: shared})
    _insert(session, items, status="queued", share=share / len(items), lease_until=database.clock)
    release(session, claim, "waiting")


def _insert(session: Session, payloads: Mapping[TaskKey, bytes], **common: Any) -> None:
    if rows := [key._asdict() | {"payload": data} for key, data in payloads.items()]:
        session.connection().execute(insert(TaskRow).values(common), rows)


def finish_call(database: Database, session: Session, claim: Claim, output: bytes) -> None:
    """Keep a call's output. The last call to finish wakes the job's own function."""
    release(session, claim, "done", payload=output)
    unfinished = exists().where(TaskRow.job_id == claim.job_id, TaskRow.step != MAIN, TaskRow.status != "done")
    if not session.scalar(select(unfinished)):
        own = update(TaskRow).filter_by(job_id=claim.job_id, step=MAIN)
        session.execute(own.values(status="queued", lease_until=database.clock))


def finished_calls(database: Database, job_id: str) -> set[TaskKey]:
    with database.read() as session:
        return {TaskKey(*row) for row in session.execute(select(*_KEY).filter_by(job_id=job_id, status="done"))}


def payload(database: Database, key: TaskKey) -> bytes:
    query = select(TaskRow.payload).filter_by(**key._asdict())
    with database.read() as session:
        found = session.scalar(query.execution_options(binary=True))
    if found is None:
        raise LeaseLostError  # the job has ended, and its tasks went with it
    return found
