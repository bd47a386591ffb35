"""Files made from a job's result when they are asked for, so that they never delay it."""

from app.context import AppContext
from app.contracts.datasets import DatasetSpec
from app.contracts.jobs import Artifact, Job
from app.contracts.results import job_result
from app.db.tables import DatasetRow
from app.errors import NotFoundError, Notice, quote, quote_all
from app.report.artifacts import FORMATS, formats_for
from app.report.subject import Subject
from app.report.terms import PLAIN, Terms
from app.services import jobs
from app.services.outcomes import FORECASTING
from app.services.track_record import being_measured, outcomes


def listing(context: AppContext, job_id: str) -> list[Artifact]:
    with context.database.read() as session:
        row = jobs.find(session, job_id)
    folder = f"{context.settings.root_path}/v1/jobs/{job_id}/artifacts"
    return [
        Artifact(name=name, media_type=FORMATS[name].media_type, url=f"{folder}/{name}")
        for name in (formats_for(row.kind) if row.status == "succeeded" else [])
    ]


def awaited(context: AppContext, job_id: str, name: str) -> list[str]:
    """Return the hidden jobs that are measuring what an artifact shows."""
    with context.database.read() as session:
        row = jobs.find(session, job_id)
    has_forecasts = row.status == "succeeded" and row.kind in FORECASTING
    shown = has_forecasts and name in FORMATS and FORMATS[name].shows_outcomes
    return being_measured(context.within(row.data_team), row.experiment, row.dataset_id) if shown else []


def render(context: AppContext, job_id: str, name: str) -> tuple[str, str]:
    """Return an artifact's text and media type."""
    with context.database.read() as session:
        row = jobs.succeeded(session, job_id)
        result = job_result.validate_python(row.result)
        dataset = session.get(DatasetRow, row.dataset_id)
        later = outcomes(session, row) if row.kind in FORECASTING else []
    if name not in (offered := formats_for(row.kind)):
        raise NotFoundError(
            "artifact_not_found", f"The job has no artifact {quote(name)}; it has {quote_all(offered)}."
        )
    form = FORMATS[name]
    subject = Subject(
        Job.model_validate(row, from_attributes=True),
        result,
        dataset.name if dataset else None,
        outcomes=later[0] if row.kind == "forecast" else [],
        actuals_by_metric=later if row.kind == "readout" else [],
        terms=_terms(dataset) if dataset else PLAIN,
    )
    return form.render(subject), form.media_type


def _terms(dataset: DatasetRow) -> Terms:
    summary = dataset.summary or {}
    warnings = [Notice.from_json(each) for each in summary.get("warnings", ())]
    return Terms.of(DatasetSpec.model_validate(dataset.spec), warnings, summary.get("period_days"))
