"""Sets an experiment's forecasts beside the effects that its uploads later showed, as workers measured them."""

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from app.context import AppContext
from app.contracts.track_record import Outcome, TrackRecord
from app.db.tables import JobRow
from app.errors import Notice, counted
from app.services.actuals import forecasts_in, on_record, unmeasured
from app.services.outcomes import FORECASTING
from app.services.scoring import scored

_STILL_MEASURING = Notice("still_measuring", "A worker has yet to measure the latest change. Ask again shortly.")
_FAILED = Notice(
    "measuring_failed",
    "A worker failed to measure a change, so the figures may be out of date. Its log says why. The next upload "
    "tries again.",
)


def track_record(context: AppContext, experiment: str) -> TrackRecord:
    """`context` is the experiment's: see `experiments.context_of`."""
    own = select(JobRow).filter_by(experiment=experiment, status="succeeded").where(JobRow.kind.in_(FORECASTING))
    with context.database.read() as session:
        under_way = set(unmeasured(session, experiment).values())
        jobs = session.scalars(own.options(undefer(JobRow.result)).order_by(JobRow.id.desc())).all()
        by_forecast = [each for job in jobs for each in outcomes(session, job)]
    items = [outcome for each in by_forecast for outcome in each]
    hits, waiting = sum(outcome.hit for outcome in items), sum(not each for each in by_forecast)
    warnings = [_STILL_MEASURING if each else _FAILED for each in under_way]
    if not warnings and (waiting or not items):
        message = f"Not scored: {counted(waiting, 'forecast')} whose periods, outcome and arms no upload has reached."
        warnings.append(Notice("not_yet_scored", message))
    return TrackRecord(
        experiment=experiment, items=items, hits=hits, hit_rate=hits / len(items) if items else None, warnings=warnings
    )


def being_measured(context: AppContext, experiment: str | None, dataset_id: str = "") -> list[str]:
    """Return the hidden jobs to wait for before reading."""
    with context.database.read() as session:
        return [name for name, under_way in unmeasured(session, experiment, dataset_id).items() if under_way]


def outcomes(session: Session, job: JobRow) -> list[list[Outcome]]:
    """Score each forecast of a job in the periods that its own dataset, or a later one, has reached."""
    known = on_record(session, job)
    return [
        list(scored(job.id, job.created_at, result, known[index].effects, known[index].dataset_id))
        if index in known
        else []
        for index, result in enumerate(forecasts_in(job.result))
    ]
