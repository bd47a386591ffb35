"""Experiments. None is stored: one exists while an upload or a job has its key."""

from collections.abc import Sequence

from sqlalchemy import Subquery, func, select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.contracts.base import Page
from app.contracts.experiments import Experiment, LatestForecast
from app.db.tables import HIDDEN, DatasetRow, JobRow
from app.errors import NotFoundError, quote
from app.services.outcomes import FORECASTING, outcomes_in
from app.services.paging import before


def get(context: AppContext, key: str) -> Experiment:
    with context.database.read() as session:
        require(session, key)
        return _describe(session, [key])[0]


def page(context: AppContext, cursor: str | None, limit: int) -> Page[Experiment]:
    """By when each began, so that a new upload does not move one past a caller who is paging."""
    members = _members()
    first_id = func.min(members.c.id)
    query = select(members.c.experiment, first_id).group_by(members.c.experiment).having(before(first_id, cursor))
    with context.database.read() as session:
        rows = session.execute(query.order_by(first_id.desc()).limit(limit + 1)).all()
        items = _describe(session, [key for key, _ in rows[:limit]])
    return Page[Experiment](items=items, next_cursor=rows[limit - 1][1] if len(rows) > limit else None)


def require(session: Session, key: str) -> None:
    members = _members()
    if not session.scalar(select(members.c.id).filter_by(experiment=key).limit(1)):
        raise NotFoundError("experiment_not_found", f'No upload has had {quote(key)} as the "experiment" in its spec.')


def _members() -> Subquery:
    uploads = select(DatasetRow.experiment, DatasetRow.id).where(DatasetRow.experiment.is_not(None))
    jobs = select(JobRow.experiment, JobRow.id).where(JobRow.experiment.is_not(None), JobRow.kind.not_in(HIDDEN))
    return uploads.union_all(jobs).subquery()


def _describe(session: Session, keys: Sequence[str]) -> list[Experiment]:
    ready = select(DatasetRow.experiment, func.max(DatasetRow.id)).filter_by(status="ready")
    uploads = session.execute(ready.where(DatasetRow.experiment.in_(keys)).group_by(DatasetRow.experiment))
    latest = dict(uploads.all())
    found = {
        key: Experiment(key=key, latest_dataset_id=latest.get(key), latest_readout_id=None, forecasts=[])
        for key in keys
    }
    jobs = select(JobRow).filter_by(status="succeeded").where(JobRow.experiment.in_(keys), JobRow.kind.in_(FORECASTING))
    for job in session.scalars(jobs.order_by(JobRow.id.desc())):
        experiment = found[job.experiment or ""]
        if job.kind == "readout":
            experiment.latest_readout_id = experiment.latest_readout_id or job.id
        for forecast in _forecasts_of(job):
            if all(forecast.outcome != newer.outcome for newer in experiment.forecasts):
                experiment.forecasts.append(forecast)
    return list(found.values())


def _forecasts_of(job: JobRow) -> list[LatestForecast]:
    common = {"job_id": job.id, "kind": job.kind, "dataset_id": job.dataset_id, "created_at": job.created_at}
    common |= {name: job.spec[name] for name in ("observed_periods", "horizon")}
    return [
        LatestForecast.model_validate(
            common | {"outcome": outcome, "metric_index": index if job.kind == "readout" else None}
        )
        for index, outcome in enumerate(outcomes_in(job.spec))
    ]
