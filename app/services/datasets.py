"""Datasets: reading an upload, and listing, getting and deleting."""

from dataclasses import asdict

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session, undefer

from app.context import AppContext
from app.contracts.base import Page
from app.contracts.datasets import Dataset, DatasetSpec
from app.db.tables import ACTIVE, EXPIRED, INGEST, DatasetRow, IdempotencyRow, JobRow
from app.errors import InvalidError, NotFoundError, Notice, quote
from app.ingest.pipeline import ingest
from app.services import transitions
from app.services.paging import is_id, newest_first
from app.services.uploads import stored_files
from app.sources.description import Description
from app.steps import Executor
from app.storage.manifest import Manifest
from app.storage.warnings import dataset_warnings


def find(session: Session, dataset_id: str, *, whole: bool = False) -> DatasetRow:
    """`whole` reads the manifest in the same statement, as the row may be gone by the next."""
    options = [undefer(DatasetRow.manifest)] if whole else []
    row = session.get(DatasetRow, dataset_id, options=options, populate_existing=whole) if is_id(dataset_id) else None
    if row is None or row.status == "uploading":
        raise NotFoundError("dataset_not_found", f"There is no dataset {quote(dataset_id)}. List them at /v1/datasets.")
    if row.status == EXPIRED:
        message = f"The dataset {row.id} was deleted for its age (LONGLIFT_KEEP_DATA_DAYS). Its results stay."
        raise NotFoundError("dataset_not_found", message)
    return row


def get(context: AppContext, dataset_id: str) -> Dataset:
    with context.database.read() as session:
        return _describe(session, find(session, dataset_id))


def page(context: AppContext, cursor: str | None, limit: int, experiment: str | None = None) -> Page[Dataset]:
    with context.database.read() as session:
        query = select(DatasetRow).where(DatasetRow.status.not_in(("uploading", EXPIRED)))
        if experiment is not None:
            query = query.filter_by(experiment=experiment)
        rows, next_cursor = newest_first(session, DatasetRow, query, cursor, limit)
        return Page[Dataset](items=[_describe(session, row) for row in rows], next_cursor=next_cursor)


def remove(context: AppContext, dataset_id: str) -> None:
    """Delete the user-level data and stop the jobs that use them. Finished results stay."""
    reason = Notice("dataset_deleted", "The job's dataset was deleted.")
    with context.database.write() as session:
        row = find(session, dataset_id)
        unfinished = select(JobRow).filter_by(dataset_id=dataset_id).where(JobRow.status.in_(ACTIVE))
        locked = unfinished.order_by(JobRow.id).with_for_update().execution_options(every_team=True)
        for job in session.scalars(locked).all():
            transitions.end(session, job, "cancelled", reason)
        forget_upload(session, dataset_id)
        if row.experiment:
            transitions.enqueue_measuring(session, row.team, row.experiment)  # a later upload may now take its place
        session.execute(delete(DatasetRow).filter_by(id=dataset_id))
    context.wake_workers()


def forget_upload(session: Session, dataset_id: str) -> None:
    """Erase an upload's refusal, which may quote a cell of the file, and its idempotency key."""
    session.execute(update(JobRow).filter_by(dataset_id=dataset_id, kind=INGEST).values(error=None))
    session.execute(delete(IdempotencyRow).filter_by(resource_id=dataset_id))


def description(session: Session, dataset_id: str) -> Description:
    row = find(session, dataset_id, whole=True)
    if row.status != "ready":
        cause = (
            f"could not be read: {Notice.from_json(row.error).marked}"
            if row.error
            else "is still being read. Try again later."
        )
        raise InvalidError("dataset_failed" if row.error else "dataset_not_ready", f"The dataset {row.id} {cause}")
    return Description(row.id, DatasetSpec.model_validate(row.spec), Manifest.model_validate(row.manifest))


def read_upload(context: AppContext, executor: Executor, job: JobRow) -> Manifest:
    with context.database.read() as session:
        spec = DatasetSpec.model_validate(find(session, job.dataset_id).spec)
    return ingest(executor, job.dataset_id, spec, stored_files(job.request))


def store_manifest(session: Session, dataset_id: str, manifest: Manifest) -> None:
    summary = {
        "experiments": len(manifest.experiments) if len(manifest.experiments) > 1 else None,
        "units": manifest.units,
        "arms": {arm.label: arm.units for arm in manifest.arms},
        "control": manifest.arms[0].label,
        "periods": {"first": manifest.first, "last": manifest.last},
        "period_days": manifest.period_days,
        "metrics": list(manifest.metrics),
        "covariates": list(manifest.covariates),
        "strata": manifest.strata,
        "warnings": [asdict(warning) for warning in dataset_warnings(manifest)],
    }
    session.execute(update(DatasetRow).filter_by(id=dataset_id).values(summary=summary, manifest=manifest.model_dump()))


def _describe(session: Session, row: DatasetRow) -> Dataset:
    progress = 1.0
    if row.status != "ready":
        progress = session.scalar(select(JobRow.progress).filter_by(dataset_id=row.id, kind=INGEST)) or 0
    names = ("id", "status", "name", "experiment", "team", "error", "spec", "created_at")
    fields = {name: getattr(row, name) for name in names}
    return Dataset.model_validate(fields | {"progress": progress} | (row.summary or {}))
