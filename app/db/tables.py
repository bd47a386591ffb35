"""The schema. A change here needs a migration."""

import secrets
import time
from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

ACTIVE = ("queued", "running")
INGEST = "ingest"  # the kind of the hidden job that reads an upload
MEASURE = "measure"  # and of the one that measures forecasts for the track record
HIDDEN = (INGEST, MEASURE)
MAIN = ""  # in place of a step's name: the task that runs a job's own function
EXPIRED = "expired"  # the status of a dataset whose rows were deleted for their age
NO_TEAM = ""


def new_id() -> str:
    """Make an id that sorts by creation time, so that it is also a list's cursor."""
    return f"{time.time_ns():016x}{secrets.token_hex(8)}"


def utc_now() -> datetime:
    return datetime.now(UTC)


class UtcDateTime(TypeDecorator[datetime]):
    """SQLite drops zones, and Postgres answers in the session's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        str: Text,
        float: Double,
        datetime: UtcDateTime,
        dict[str, Any]: JSON(none_as_null=True),
    }


class Owned:
    team: Mapped[str] = mapped_column(default=NO_TEAM, server_default=NO_TEAM)  # of the key that made it


class DatasetRow(Owned, Base):
    __tablename__ = "datasets"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    status: Mapped[str]  # "uploading" until the last byte is in, and hidden until then
    name: Mapped[str | None]
    experiment: Mapped[str | None] = mapped_column(index=True)
    spec: Mapped[dict[str, Any]]
    summary: Mapped[dict[str, Any] | None]
    manifest: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    error: Mapped[dict[str, Any] | None]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    lease_until: Mapped[float | None] = mapped_column(index=True)  # of the API that is taking the upload


class BlobRow(Base):
    """User-level data: an upload's chunks, rows on their way to shards, and shard columns."""

    __tablename__ = "blobs"

    dataset_id: Mapped[str] = mapped_column(ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True)
    folder: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    data: Mapped[bytes]


class JobRow(Owned, Base):
    __tablename__ = "jobs"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    kind: Mapped[str]
    dataset_id: Mapped[str] = mapped_column(index=True)  # no foreign key: results outlive their data
    data_team: Mapped[str] = mapped_column(default=NO_TEAM, server_default=NO_TEAM)  # of its dataset and experiment
    experiment: Mapped[str | None] = mapped_column(index=True)
    status: Mapped[str] = mapped_column(default="queued", index=True)
    progress: Mapped[float] = mapped_column(default=0)
    stage: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    busy_seconds: Mapped[float] = mapped_column(default=0)
    request: Mapped[dict[str, Any]]  # the spec as posted, which each run of the job starts from
    spec: Mapped[dict[str, Any]]
    pinned: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)  # what the spec's names meant when posted
    result: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    error: Mapped[dict[str, Any] | None]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    run_seconds: Mapped[float | None]  # from start to finish; the two databases subtract times differently
    callback_status: Mapped[str | None]
    callback_attempts: Mapped[int] = mapped_column(default=0)
    callback_due: Mapped[float | None] = mapped_column(index=True)


class TaskRow(Base):
    """A piece of an unfinished job that one worker runs under a lease."""

    __tablename__ = "tasks"
    __table_args__ = (Index("ix_tasks_status", "status"),)

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    step: Mapped[str] = mapped_column(primary_key=True)  # its name, or MAIN
    label: Mapped[str] = mapped_column(primary_key=True)  # tells apart a job's uses of one step
    part: Mapped[int] = mapped_column(primary_key=True)
    status: Mapped[str]  # queued, running, waiting (for its calls) or done
    losses: Mapped[int] = mapped_column(default=0)  # attempts that came to nothing
    token: Mapped[str | None]
    lease_until: Mapped[float | None]  # of a queued task: when it may start
    share: Mapped[float] = mapped_column(default=0)  # of the job's progress
    payload: Mapped[bytes | None] = mapped_column(deferred=True)  # the call's item, then its output


class SurrogateSetRow(Owned, Base):
    __tablename__ = "surrogate_sets"
    __table_args__ = (UniqueConstraint("name", "team"),)

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    name: Mapped[str]
    content: Mapped[dict[str, Any]]
    updated_at: Mapped[datetime]


class PriorRow(Owned, Base):
    __tablename__ = "priors"
    __table_args__ = (UniqueConstraint("name", "team"),)

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    name: Mapped[str]
    job_id: Mapped[str]
    figures: Mapped[dict[str, Any]]
    model: Mapped[dict[str, Any]] = mapped_column(deferred=True)  # a change to `Belief` takes a new "format" in it
    updated_at: Mapped[datetime]


class ActualsRow(Base):
    """What the data showed in a forecast's periods. It holds no user-level data, and outlives the dataset."""

    __tablename__ = "actuals"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    dataset_id: Mapped[str]
    last_period: Mapped[int]
    effects: Mapped[dict[str, Any]]  # by arm: each period's effect and standard error, or null


class KeyRow(Base):
    """A revoked key stays, so that revoking the last one does not open the service."""

    __tablename__ = "api_keys"

    digest: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    live_name: Mapped[str | None] = mapped_column(unique=True)  # null once revoked, which frees the name
    read_only: Mapped[bool]
    team: Mapped[str] = mapped_column(default=NO_TEAM, server_default=NO_TEAM)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)


class IdempotencyRow(Base):
    __tablename__ = "idempotency_keys"

    caller: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    resource_id: Mapped[str] = mapped_column(index=True)


class SecretRow(Base):
    """What the service made for itself, as no setting gave it."""

    __tablename__ = "secrets"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]
