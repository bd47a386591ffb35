"""Measures what uploads later showed in a forecast's periods. A hidden job does it, for the track record."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from app.analysis.actuals import measure_actuals
from app.analysis.snapshots.comparing import actuals_of, metric_of, readings_of
from app.context import AppContext
from app.contracts.results import ForecastResult
from app.contracts.specs import job_spec
from app.db import transitions
from app.db.tables import ACTIVE, MEASURE, ActualsRow, DatasetRow, JobRow
from app.errors import LongliftError
from app.ingest.source import fold
from app.services import datasets
from app.steps import Executor

Holding = Callable[[], AbstractContextManager[tuple[Session, JobRow]]]


def after_forecast(session: Session, job: JobRow, result: dict[str, Any]) -> None:
    """In an experiment, always: this transaction cannot see an upload that is becoming ready beside it."""
    summary = session.scalar(select(DatasetRow.summary).filter_by(id=job.dataset_id))
    if job.experiment or (summary and summary["periods"]["last"] > result["observed_periods"]):
        transitions.enqueue_measuring(session, job.experiment, job)


def after_upload(session: Session, dataset_id: str) -> None:
    if experiment := session.scalar(select(DatasetRow.experiment).filter_by(id=dataset_id)):
        transitions.enqueue_measuring(session, experiment)


def unmeasured(session: Session, experiment: str | None, dataset_id: str = "") -> dict[str, bool]:
    """The hidden jobs of an experiment, or else of a dataset: whether each is still under way, or has failed."""
    query = select(JobRow.id, JobRow.status).filter_by(kind=MEASURE).where(_within(experiment, dataset_id))
    return {name: status in ACTIVE for name, status in session.execute(query)}


def measure(context: AppContext, executor: Executor, job: JobRow, holding: Holding) -> None:
    """Run a hidden job. Each forecast is stored as it is done, so a second attempt goes on from there."""
    scope = _within(job.experiment, job.dataset_id)
    wanted = select(JobRow.id).filter_by(kind="forecast", status="succeeded", **job.request).where(scope)
    with context.database.read() as session:
        forecast_ids = session.scalars(wanted.order_by(JobRow.id.desc())).all()
    for forecast_id in forecast_ids:
        executor.check()
        while _improve(context, executor, forecast_id, holding):
            pass
    with holding() as (session, job):
        # Only failures leave a row, until a job for all the forecasts makes up for them.
        if not job.request:
            session.execute(delete(JobRow).filter_by(kind=MEASURE, status="failed").where(scope))
        session.delete(job)


def _within(experiment: str | None, dataset_id: str) -> ColumnElement[bool]:
    return JobRow.experiment == experiment if experiment else JobRow.dataset_id == dataset_id


def _improve(context: AppContext, executor: Executor, forecast_id: str, holding: Holding) -> bool:
    """Measure the best upload that beats the one on record, and say whether there was one."""
    with context.database.read() as session:
        job = session.get_one(JobRow, forecast_id)
        result = ForecastResult.model_validate(job.result)
        same = DatasetRow.experiment == job.experiment if job.experiment else DatasetRow.id == job.dataset_id
        uploads = select(DatasetRow.id, DatasetRow.summary).where(same, DatasetRow.id >= job.dataset_id)
        found = session.execute(uploads.filter_by(status="ready")).all()
        reaches = [(min(summary["periods"]["last"], result.horizon), name) for name, summary in found if summary]
        better = [each for each in reaches if each[0] > result.observed_periods and _beats(session, job.id, *each)]
    for last, dataset_id in sorted(better, reverse=True):
        if effects := _effects(context, executor, dataset_id, job, result, last):
            with holding() as (session, _):
                # Another worker may be at the same forecast, and the upload may have been deleted meanwhile.
                session.get(JobRow, job.id, with_for_update=True)
                alive = session.scalar(select(DatasetRow.id).filter_by(id=dataset_id).with_for_update(read=True))
                if alive and _beats(session, job.id, last, dataset_id):
                    session.merge(ActualsRow(job_id=job.id, dataset_id=dataset_id, last_period=last, effects=effects))
            return True
    return False


def _beats(session: Session, forecast_id: str, last: int, dataset_id: str) -> bool:
    """The upload that reaches furthest wins, the newest of equals. A deleted one loses to any later one."""
    known = session.get(ActualsRow, forecast_id)
    if known is None or (last, dataset_id) > (known.last_period, known.dataset_id):
        return True
    return dataset_id > known.dataset_id and not session.scalar(select(DatasetRow.id).filter_by(id=known.dataset_id))


def _effects(
    context: AppContext, executor: Executor, dataset_id: str, job: JobRow, result: ForecastResult, last: int
) -> dict[str, list[list[float] | None]]:
    """Nothing, if that upload has another control, lacks the arms or the outcome's later periods, or is gone."""
    try:
        with context.database.read() as session:
            dataset = datasets.description(session, dataset_id)
        control, *arms = dataset.manifest.arms
        if control.key != fold(result.comparisons[0].control):
            return {}
        inline, strata = Executor(executor.store, executor.check), job.spec["inference"]["strata"]
        if result.of_readings != (dataset.spec.layout == "snapshots"):  # a reading is no period's own effect
            return {}
        if result.of_readings:
            spec = job_spec.validate_python(job.request)
            actuals = actuals_of(readings_of(inline, dataset, metric_of(dataset, spec)), last)
        else:
            actuals = measure_actuals(inline, dataset, result.outcome, last, result.caps, strata)
    except LongliftError:
        return {}
    effects = {
        arm.key: [pair.tolist() if np.isfinite(pair).all() else None for pair in np.c_[own.effect, own.std_error]]
        for arm, own in zip(arms, actuals, strict=True)
    }
    later = (effects.get(fold(each.arm), [])[result.observed_periods :] for each in result.comparisons)
    return effects if any(map(any, later)) else {}
