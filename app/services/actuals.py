"""Measures what uploads later showed in a forecast's periods. A hidden job does it, for the track record."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session, undefer

from app.context import AppContext
from app.contracts.results import ForecastResult
from app.db.tables import ACTIVE, MEASURE, ActualsRow, DatasetRow, JobRow
from app.errors import LongliftError
from app.services import datasets, transitions
from app.services.jobs import DELETED
from app.services.outcomes import FORECASTING
from app.services.scoring import Effects, later_effects
from app.steps import Executor

Holding = Callable[[], AbstractContextManager[tuple[Session, JobRow]]]


class Actuals(NamedTuple):
    last_period: int
    dataset_id: str
    effects: Effects


def after_forecast(session: Session, job: JobRow, result: dict[str, Any]) -> None:
    """Queue the measuring. An experiment always needs it, as an upload may be becoming ready unseen."""
    summary = session.scalar(select(DatasetRow.summary).filter_by(id=job.dataset_id))
    if job.experiment or (summary and summary["periods"]["last"] > forecasts_in(result)[0].observed_periods):
        transitions.enqueue_measuring(session, job.data_team, job.experiment, job)


def after_upload(session: Session, job: JobRow) -> None:
    if experiment := session.scalar(select(DatasetRow.experiment).filter_by(id=job.dataset_id)):
        transitions.enqueue_measuring(session, job.data_team, experiment)


def unmeasured(session: Session, experiment: str | None, dataset_id: str = "") -> dict[str, bool]:
    """Tell whether each hidden job of an experiment, or else of a dataset, is still under way (or has failed)."""
    query = select(JobRow.id, JobRow.status).filter_by(kind=MEASURE).where(_within(experiment, dataset_id))
    return {name: status in ACTIVE for name, status in session.execute(query)}


def measure(context: AppContext, executor: Executor, job: JobRow, holding: Holding) -> None:
    """Run a hidden job. Each forecast is stored as it is done, so a second attempt goes on from there."""
    context, scope = context.within(job.data_team), _within(job.experiment, job.dataset_id)
    wanted = select(JobRow.id).filter_by(status="succeeded", **job.request).where(scope, JobRow.kind.in_(FORECASTING))
    with context.database.read() as session:
        forecast_ids = session.scalars(wanted.order_by(JobRow.id.desc())).all()
    for forecast_id in forecast_ids:
        with context.database.read() as session:
            owner = session.get_one(JobRow, forecast_id, options=[undefer(JobRow.result)])
        for index, result in enumerate(forecasts_in(owner.result)):
            executor.check()
            while _improve(context, executor, owner, index, result, holding):
                pass
    with holding() as (session, job):
        # Only failures leave a row, until a job for all the forecasts makes up for them.
        if not job.request:
            session.execute(delete(JobRow).filter_by(kind=MEASURE, status="failed", team=job.team).where(scope))
        session.delete(job)


def _within(experiment: str | None, dataset_id: str) -> ColumnElement[bool]:
    return JobRow.experiment == experiment if experiment else JobRow.dataset_id == dataset_id


def forecasts_in(result: dict[str, Any] | None) -> list[ForecastResult]:
    """Return the forecasts of a `forecast` or a `readout`. A deleted job has none."""
    return [ForecastResult.model_validate(each) for each in result.get("forecasts", [result])] if result else []


def on_record(session: Session, job: JobRow) -> dict[int, Actuals]:
    """Return what was measured, by the forecast's place in its job."""
    row = session.get(ActualsRow, job.id)
    if row is None:
        return {}
    if job.kind == "readout":
        return {int(index): Actuals(**each) for index, each in row.effects.items()}
    return {0: Actuals(row.last_period, row.dataset_id, row.effects)}


def _record(session: Session, job: JobRow, index: int, actuals: Actuals) -> None:
    """A readout's row holds each metric's own, as a later upload may lack some of the metrics."""
    fields = actuals._asdict()
    if job.kind == "readout":
        by_index = on_record(session, job) | {index: actuals}
        fields["effects"] = {str(place): each._asdict() for place, each in by_index.items()}
    session.merge(ActualsRow(job_id=job.id, **fields))


def _improve(
    context: AppContext, executor: Executor, job: JobRow, index: int, result: ForecastResult, holding: Holding
) -> bool:
    """Measure the best upload that beats the one on record, and say whether there was one."""
    with context.database.read() as session:
        same = DatasetRow.experiment == job.experiment if job.experiment else DatasetRow.id == job.dataset_id
        uploads = select(DatasetRow.id, DatasetRow.summary).where(same, DatasetRow.id >= job.dataset_id)
        found = session.execute(uploads.filter_by(status="ready")).all()
        reaches = [(min(summary["periods"]["last"], result.horizon), name) for name, summary in found if summary]
        known = on_record(session, job).get(index)
        better = [each for each in reaches if each[0] > result.observed_periods and _beats(session, known, *each)]
    for last, dataset_id in sorted(better, reverse=True):
        if effects := _effects(context, executor, dataset_id, job, result):
            with holding() as (session, _):
                # Another worker may be at the same forecast, and it or the upload may have been deleted meanwhile.
                if session.get_one(JobRow, job.id, with_for_update=True).dataset_id == DELETED:
                    return False
                alive = session.scalar(select(DatasetRow.id).filter_by(id=dataset_id).with_for_update(read=True))
                if alive and _beats(session, on_record(session, job).get(index), last, dataset_id):
                    _record(session, job, index, Actuals(last, dataset_id, effects))
            return True
    return False


def _beats(session: Session, known: Actuals | None, last: int, dataset_id: str) -> bool:
    """The upload that reaches furthest wins, the newest of equals. A deleted one loses to any later one."""
    if known is None or (last, dataset_id) > (known.last_period, known.dataset_id):
        return True
    return dataset_id > known.dataset_id and not session.scalar(select(DatasetRow.id).filter_by(id=known.dataset_id))


def _effects(context: AppContext, executor: Executor, dataset_id: str, job: JobRow, result: ForecastResult) -> Effects:
    try:
        with context.database.read() as session:
            dataset = datasets.description(session, dataset_id)
    except LongliftError:  # it was deleted meanwhile
        return {}
    inline = Executor(executor.store, executor.check)
    return later_effects(inline, dataset, job.spec["inference"]["strata"], result)
