"""What a job's spec refers to. Names that can come to mean something else are pinned when it is submitted."""

from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.analysis.inputs import Inputs
from app.context import AppContext
from app.contracts.priors import LearnSpec
from app.contracts.specs import JobSpec
from app.db import teams
from app.db.tables import DatasetRow, JobRow, PriorRow
from app.errors import InvalidError, NotFoundError, quote, spec_field
from app.services import datasets, priors
from app.stats.forecaster.beliefs import LearntPrior


def pin(session: Session, spec: JobSpec) -> dict[str, Any]:
    """The job's datasets, its own first, and its prior as it is now."""
    if isinstance(spec, LearnSpec):
        keys = dict.fromkeys(spec.experiments or ())
        return {"datasets": [_latest_upload(session, key) for key in keys] or [spec.dataset_id]}
    pinned: dict[str, Any] = {"datasets": [spec.dataset_id, *sorted(spec.history_ids())]}
    try:
        return pinned | ({"prior": _model(session, priors.find(session, spec.prior))} if spec.prior else {})
    except NotFoundError as error:
        raise InvalidError(error.code, error.marked) from None


def load(context: AppContext, spec: JobSpec, pinned: dict[str, Any] | None) -> Inputs:
    with context.database.read() as session:
        pinned = pinned or pin(session, spec)  # release 1 pinned nothing
        own, *others = (datasets.description(session, each) for each in pinned["datasets"])
    return Inputs(
        own, {each.id: each for each in others}, LearntPrior.from_stored(pinned["prior"]) if "prior" in pinned else None
    )


def _model(session: Session, row: PriorRow) -> dict[str, Any]:
    """Format 1 did not say what it was learnt on, but its job's dataset tells, for as long as that is kept."""
    if row.model["format"] > 1:
        return row.model
    source = select(DatasetRow.id).join(JobRow, JobRow.dataset_id == DatasetRow.id).where(JobRow.id == row.job_id)
    if not (dataset_id := session.scalar(source)):
        return row.model
    dataset = datasets.description(session, dataset_id)
    return row.model | {"period_days": dataset.period_days, "of_readings": dataset.holds_readings}


def _latest_upload(session: Session, experiment: str) -> str:
    ready = select(DatasetRow.team, func.max(DatasetRow.id)).filter_by(experiment=experiment, status="ready")
    if found := dict(session.execute(ready.group_by(DatasetRow.team)).all()):
        return found[teams.meant(found, "an experiment", experiment)]
    raise InvalidError(
        "experiment_not_found", f"No upload that is ready has {quote(experiment)} as its {spec_field('experiment')}."
    )
