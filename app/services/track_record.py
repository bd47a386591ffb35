"""Sets an experiment's forecasts beside the effects that its uploads later showed."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import undefer

from app.analysis.actuals import measure_actuals
from app.context import AppContext
from app.contracts.results import ForecastResult
from app.contracts.track_record import Outcome, TrackRecord
from app.db.blobs import BlobStore
from app.db.tables import ActualsRow, DatasetRow, JobRow
from app.errors import LongliftError, NotFoundError, Notice, counted, quote
from app.ingest.source import fold
from app.services import datasets
from app.steps import Executor


def track_record(context: AppContext, experiment: str) -> TrackRecord:
    own = select(JobRow).filter_by(experiment=experiment, kind="forecast", status="succeeded")
    with context.database.read() as session:
        jobs = session.scalars(own.options(undefer(JobRow.result)).order_by(JobRow.id.desc())).all()
        if not jobs and not session.scalar(select(DatasetRow.id).filter_by(experiment=experiment).limit(1)):
            raise NotFoundError(
                "experiment_not_found", f'No upload has had {quote(experiment)} as the "experiment" in its spec.'
            )
    by_job = [outcomes(context, job) for job in jobs]
    items = [outcome for each in by_job for outcome in each]
    hits, waiting = sum(outcome.hit for outcome in items), sum(not each for each in by_job)
    message = f"Not scored: {counted(waiting, 'forecast')} whose periods, outcome and arms no upload has reached."
    return TrackRecord(
        experiment=experiment,
        items=items,
        hits=hits,
        hit_rate=hits / len(items) if items else None,
        warnings=[Notice("not_yet_scored", message)] if waiting or not items else [],
    )


def outcomes(context: AppContext, job: JobRow) -> list[Outcome]:
    """A forecast's periods that the data have reached: in its own dataset, or in a later one of its experiment."""
    result = ForecastResult.model_validate(job.result)
    actuals = _actuals(context, job, result)
    return list(_scored(job, result, actuals)) if actuals else []


def _scored(job: JobRow, result: ForecastResult, actuals: ActualsRow) -> Iterator[Outcome]:
    for comparison in (each for each in result.comparisons if each.segment is None):
        later = zip(comparison.effects, actuals.effects.get(fold(comparison.arm), ()), strict=False)
        for effect, seen in list(later)[result.observed_periods :]:
            if seen:
                yield Outcome(
                    **effect.model_dump(include={"period", "estimate", "lower", "upper"}),
                    **result.model_dump(include={"outcome", "model", "observed_periods", "level"}),
                    job_id=job.id,
                    forecast_at=job.created_at,
                    arm=comparison.arm,
                    verdict=comparison.verdict.level,
                    actual=seen[0],
                    actual_std_error=seen[1],
                    actual_dataset_id=actuals.dataset_id,
                    hit=effect.lower is not None
                    and effect.upper is not None
                    and effect.lower <= seen[0] <= effect.upper,
                )


def _actuals(context: AppContext, job: JobRow, result: ForecastResult) -> ActualsRow | None:
    """From the upload that reaches furthest, the newest of equals. Computed once for each such upload."""
    same = DatasetRow.experiment == job.experiment if job.experiment else DatasetRow.id == job.dataset_id
    uploads = select(DatasetRow.id, DatasetRow.summary).where(same, DatasetRow.id >= job.dataset_id)
    with context.database.read() as session:
        known = session.get(ActualsRow, job.id)
        found = session.execute(uploads.filter_by(status="ready")).all()
    reaches = [(min(summary["periods"]["last"], result.horizon), name) for name, summary in found if summary]
    for last, dataset_id in sorted(reaches, reverse=True):
        if last <= result.observed_periods or (known and (last, dataset_id) <= (known.last_period, known.dataset_id)):
            break
        if effects := _measure(context, dataset_id, result, last):
            fields = {"dataset_id": dataset_id, "last_period": last, "effects": effects}
            upsert = context.database.insert(ActualsRow).values(job_id=job.id, **fields)
            with context.database.write() as session:
                session.execute(upsert.on_conflict_do_update(index_elements=["job_id"], set_=fields))
            return ActualsRow(job_id=job.id, **fields)
    return known


def _measure(
    context: AppContext, dataset_id: str, result: ForecastResult, last: int
) -> dict[str, list[list[float] | None]]:
    """Nothing, if that upload lacks the outcome, has another control, or was deleted meanwhile."""
    try:
        with context.database.read() as session:
            dataset = datasets.description(session, dataset_id)
        executor = Executor(partial(BlobStore, context.database))
        actuals = measure_actuals(executor, dataset, result.outcome, last, result.caps)
    except LongliftError:
        return {}
    control, *arms = dataset.manifest.arms
    if control.key != fold(result.comparisons[0].control):
        return {}
    return {
        arm.key: [pair.tolist() if np.isfinite(pair).all() else None for pair in np.c_[own.effect, own.std_error]]
        for arm, own in zip(arms, actuals, strict=True)
    }
