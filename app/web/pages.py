"""The pages for people. Their forms are plain clients of the API; all else is rendered here."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api.dependencies import Cursor, NamedContext, TheContext
from app.api.experiments import get_track_record
from app.context import AppContext
from app.contracts.base import Name
from app.contracts.datasets import Dataset
from app.contracts.jobs import Job
from app.contracts.models import MODEL_NAMES
from app.contracts.preview import MAX_PREVIEW_BYTES
from app.contracts.results import ForecastResult, ReadoutResult, job_result
from app.contracts.track_record import TrackRecord
from app.errors import NotFoundError
from app.report.movement import movements
from app.report.terms import PLAIN, Terms
from app.services import datasets, experiments, jobs, priors
from app.services.outcomes import FORECASTING
from app.web.rendering import PageRoute, render

router = APIRouter(include_in_schema=False, route_class=PageRoute)

LISTED = 10
CHOICES = 200
FORECASTS_TRACED = 30


@router.get("/")
def home(
    context: TheContext,
    request: Request,
    older_experiments: Cursor = None,
    older_datasets: Cursor = None,
    older_jobs: Cursor = None,
) -> Response:
    recent = jobs.page(context, older_jobs, LISTED)
    return render(
        request,
        "home",
        experiments=experiments.page(context, older_experiments, LISTED),
        datasets=datasets.page(context, older_datasets, LISTED),
        jobs=recent,
        sources=_datasets_of(context, recent.items),
        max_preview_bytes=MAX_PREVIEW_BYTES,
    )


@router.get("/datasets/{dataset_id}")
def dataset_page(context: TheContext, request: Request, dataset_id: str, older_jobs: Cursor = None) -> Response:
    dataset = datasets.get(context, dataset_id)
    earlier = _forecasting_jobs(context, 1, dataset_id=dataset.id)
    if not earlier and dataset.experiment:
        earlier = _forecasting_jobs(context.within(dataset.team or ""), 1, experiment=dataset.experiment)
    return render(
        request,
        "dataset",
        dataset=dataset,
        terms=Terms.of(dataset.spec, dataset.warnings, dataset.period_days),
        jobs=jobs.page(context, older_jobs, LISTED, dataset_id=dataset.id),
        earlier=earlier,
        models=MODEL_NAMES,
        priors=[each.name for each in priors.page(context, None, CHOICES).items],
        histories=[
            (each.id, each.name or each.id)
            for each in datasets.page(context, None, CHOICES).items
            if each.spec.history and each.status == "ready"
        ],
        experiments=[each.key for each in experiments.page(context, None, CHOICES).items if each.latest_dataset_id],
    )


@router.get("/experiments")
async def experiment_page(
    context: NamedContext, request: Request, key: Name, older_datasets: Cursor = None, older_jobs: Cursor = None
) -> Response:
    record = await get_track_record(context, request, key)
    return await run_in_threadpool(_experiment_page, context, request, record, older_datasets, older_jobs)


def _experiment_page(
    context: AppContext, request: Request, record: TrackRecord, older_datasets: str | None, older_jobs: str | None
) -> Response:
    experiment = experiments.get(context, record.experiment)
    context = context.within(experiment.team or "")
    traced = _forecasting_jobs(context, FORECASTS_TRACED, experiment=experiment.key)
    results = [(job, _result(context, job)) for job in traced]
    recent = jobs.page(context, older_jobs, LISTED, experiment=experiment.key)
    latest = datasets.get(context, experiment.latest_dataset_id) if experiment.latest_dataset_id else None
    return render(
        request,
        "experiment",
        experiment=experiment,
        terms=Terms.of(latest.spec, latest.warnings, latest.period_days) if latest else PLAIN,
        readout=next(((job, result) for job, result in results if job.kind == "readout"), None),
        movements=movements(results),
        record=record,
        datasets=datasets.page(context, older_datasets, LISTED, experiment=experiment.key),
        jobs=recent,
        sources=_datasets_of(context, [*traced, *recent.items]),
    )


@router.get("/track-record")
async def track_record_page(context: NamedContext, request: Request, experiment: Name) -> Response:
    record = await get_track_record(context, request, experiment)
    return await run_in_threadpool(
        render, request, "track_record", record=record, terms=PLAIN, team=request.query_params.get("team")
    )


def _forecasting_jobs(context: AppContext, each_kind: int, **filters: Any) -> list[Job]:
    """Return the latest forecasts and readouts that succeeded, the newest first."""
    found = [jobs.page(context, None, each_kind, kind=kind, status="succeeded", **filters) for kind in FORECASTING]
    return sorted((job for page in found for job in page.items), key=lambda job: job.id, reverse=True)


def _result(context: AppContext, job: Job) -> ForecastResult | ReadoutResult:
    result = job_result.validate_python(jobs.result(context, job.id))
    assert isinstance(result, ForecastResult | ReadoutResult)
    return result


def _datasets_of(context: AppContext, own: list[Job]) -> dict[str, Dataset]:
    """Return the jobs' datasets by id. A job outlives its dataset."""
    found = {}
    for dataset_id in {job.dataset_id for job in own}:
        with suppress(NotFoundError):
            found[dataset_id] = datasets.get(context, dataset_id)
    return found
