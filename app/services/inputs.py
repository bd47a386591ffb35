"""What a job's spec refers to. Names that can come to mean something else are pinned when it is submitted."""

from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.analysis.inputs import Inputs
from app.context import AppContext
from app.contracts.priors import LearnSpec
from app.contracts.specs import JobSpec
from app.db import teams
from app.db.tables import DatasetRow
from app.errors import InvalidError, NotFoundError, quote
from app.services import datasets, priors
from app.stats.priors.beliefs import Belief


def pin(session: Session, spec: JobSpec) -> dict[str, Any]:
    """The job's datasets, its own first, and its prior as it is now."""
    if isinstance(spec, LearnSpec):
        keys = dict.fromkeys(spec.experiments or ())
        return {"datasets": [_latest_upload(session, key) for key in keys] or [spec.dataset_id]}
    pinned: dict[str, Any] = {"datasets": [spec.dataset_id, *sorted(spec.history_ids())]}
    try:
        return pinned | ({"prior": priors.find(session, spec.prior).model} if spec.prior else {})
    except NotFoundError as error:
        raise InvalidError(error.code, error.message) from None


def load(context: AppContext, spec: JobSpec, pinned: dict[str, Any] | None) -> Inputs:
    with context.database.read() as session:
        pinned = pinned or pin(session, spec)  # release 1 pinned nothing
        own, *others = (datasets.description(session, each) for each in pinned["datasets"])
    stored = pinned.get("prior", {}).get("beliefs", ())
    beliefs = tuple(Belief(**each | {"size_weights": tuple(each["size_weights"])}) for each in stored)
    return Inputs(own, {each.id: each for each in others}, beliefs)


def _latest_upload(session: Session, experiment: str) -> str:
    ready = select(DatasetRow.team, func.max(DatasetRow.id)).filter_by(experiment=experiment, status="ready")
    if found := dict(session.execute(ready.group_by(DatasetRow.team)).all()):
        return found[teams.meant(found, "an experiment", experiment)]
    raise InvalidError("experiment_not_found", f'No upload that is ready has {quote(experiment)} as its "experiment".')
