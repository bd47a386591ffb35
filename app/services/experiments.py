"""Experiments. None is stored: one exists while an upload or a job has its key."""

from sqlalchemy import Subquery, func, select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.contracts.base import Page
from app.contracts.experiments import Experiment, LatestForecast
from app.db import teams
from app.db.tables import EXPIRED, HIDDEN, DatasetRow, JobRow
from app.errors import NotFoundError, quote, spec_field
from app.services.outcomes import FORECASTING, outcomes_in
from app.services.paging import before


def get(context: AppContext, key: str) -> Experiment:
    with context.database.read() as session:
        return _describe(session, [(team_of(session, key), key)])[0]


def page(context: AppContext, cursor: str | None, limit: int) -> Page[Experiment]:
    """List experiments by when each began, so that a new upload does not move one past a caller who is paging."""
    members = _members()
    first_id, name = func.min(members.c.id), (members.c.team, members.c.experiment)
    query = select(first_id, *name).group_by(*name).having(before(first_id, cursor))
    with context.database.read() as session:
        rows = session.execute(query.order_by(first_id.desc()).limit(limit + 1)).all()
        items = _describe(session, [(team, key) for _, team, key in rows[:limit]])
    return Page[Experiment](items=items, next_cursor=rows[limit - 1][0] if len(rows) > limit else None)


def context_of(context: AppContext, key: str) -> AppContext:
    """Return a context in which the key means a single experiment, as two teams may choose the same."""
    with context.database.read() as session:
        return context.within(team_of(session, key))


def team_of(session: Session, key: str) -> str:
    members = _members()
    found = session.scalars(select(members.c.team).filter_by(experiment=key).distinct()).all()
    if not found:
        raise NotFoundError(
            "experiment_not_found", f"No upload has had {quote(key)} as the {spec_field('experiment')} in its spec."
        )
    return teams.meant(found, "an experiment", key)


def _members() -> Subquery:
    uploads = select(DatasetRow.team, DatasetRow.experiment, DatasetRow.id).where(DatasetRow.status != EXPIRED)
    jobs = select(JobRow.data_team, JobRow.experiment, JobRow.id).where(JobRow.kind.not_in(HIDDEN))
    uploads, jobs = uploads.where(DatasetRow.experiment.is_not(None)), jobs.where(JobRow.experiment.is_not(None))
    return uploads.union_all(jobs).subquery()


def _describe(session: Session, names: list[tuple[str, str]]) -> list[Experiment]:
    """Each name is a team and a key."""
    keys, name = {key for _, key in names}, (DatasetRow.team, DatasetRow.experiment)
    ready = select(*name, func.max(DatasetRow.id)).filter_by(status="ready").where(DatasetRow.experiment.in_(keys))
    latest = {(team, key): upload for team, key, upload in session.execute(ready.group_by(*name))}
    found = {
        (team, key): Experiment(
            key=key, team=team, latest_dataset_id=latest.get((team, key)), latest_readout_id=None, forecasts=[]
        )
        for team, key in names
    }
    jobs = select(JobRow).filter_by(status="succeeded").where(JobRow.experiment.in_(keys), JobRow.kind.in_(FORECASTING))
    for job in session.scalars(jobs.order_by(JobRow.id.desc())):
        if experiment := found.get((job.data_team, job.experiment or "")):
            _add_older(experiment, job)
    return list(found.values())


def _add_older(experiment: Experiment, job: JobRow) -> None:
    if job.kind == "readout":
        experiment.latest_readout_id = experiment.latest_readout_id or job.id
    for forecast in _forecasts_of(job):
        if all(forecast.outcome != newer.outcome for newer in experiment.forecasts):
            experiment.forecasts.append(forecast)


def _forecasts_of(job: JobRow) -> list[LatestForecast]:
    common = {"job_id": job.id, "kind": job.kind, "dataset_id": job.dataset_id, "created_at": job.created_at}
    common |= {name: job.spec[name] for name in ("observed_periods", "horizon")}
    return [
        LatestForecast.model_validate(
            common | {"outcome": outcome, "metric_index": index if job.kind == "readout" else None}
        )
        for index, outcome in enumerate(outcomes_in(job.spec))
    ]
