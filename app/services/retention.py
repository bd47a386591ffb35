"""Deletes the rows of old uploads, if LONGLIFT_KEEP_DATA_DAYS is set."""

from datetime import timedelta

import structlog
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.context import AppContext
from app.db.tables import ACTIVE, EXPIRED, DatasetRow, JobRow, utc_now
from app.services import datasets
from app.storage.database import DatabaseStore

log = structlog.get_logger()


def expire_old_data(context: AppContext, days: float) -> None:
    """A dataset's row stays, hidden: the track record takes a missing one for an upload that was withdrawn."""
    old = select(DatasetRow.id, DatasetRow.experiment).where(
        DatasetRow.created_at < utc_now() - timedelta(days=days),
        DatasetRow.status.in_(("ready", "failed")),
        DatasetRow.spec["layout"].as_string().is_distinct_from("snapshots"),  # readouts hold no unit's rows
    )
    with context.database.read() as session:
        due = session.execute(old).all()
        used, experiments = _in_use(session) if due else (set(), set())
    for dataset_id, experiment in due:
        if dataset_id not in used and experiment not in experiments:
            with context.database.write() as session:
                datasets.forget_upload(session, dataset_id)
                blank = {"status": EXPIRED, "summary": None, "manifest": None, "error": None}
                session.execute(update(DatasetRow).filter_by(id=dataset_id).values(blank))
                DatabaseStore.discard(session, dataset_id, keep_shards=False)
            log.info("dataset expired", dataset_id=dataset_id)


def _in_use(session: Session) -> tuple[set[str], set[str]]:
    """Return the datasets that unfinished jobs read, and the experiments whose track records they may add to."""
    unfinished = select(JobRow.dataset_id, JobRow.experiment, JobRow.pinned).where(JobRow.status.in_(ACTIVE))
    jobs = session.execute(unfinished).all()
    used = {each for own, _, pinned in jobs for each in (pinned["datasets"] if pinned else [own])}
    return used, {experiment for _, experiment, _ in jobs if experiment}
