"""/v1/experiments"""

from typing import Annotated

from fastapi import APIRouter, Path, Request
from fastapi.concurrency import run_in_threadpool

from app.api.dependencies import Cursor, Limit, NamedContext, TheContext
from app.api.polling import wait_for_measuring
from app.api.problems import documented
from app.contracts.base import Name, Page
from app.contracts.experiments import Experiment
from app.contracts.track_record import TrackRecord
from app.services import experiments
from app.services.track_record import being_measured, track_record

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])

Key = Annotated[Name, Path(examples=["new-checkout"])]


@router.get("")
def list_experiments(context: TheContext, cursor: Cursor = None, limit: Limit = 50) -> Page[Experiment]:
    """The last to begin comes first. An upload's `experiment` makes one."""
    return experiments.page(context, cursor, limit)


@router.get("/{key:path}/track-record", responses=documented(404, 409))
async def get_track_record(context: NamedContext, request: Request, key: Key) -> TrackRecord:
    """The forecasts of the uploads that share this `experiment`, beside the effects that were seen later."""
    context = await run_in_threadpool(experiments.context_of, context, key)
    await wait_for_measuring(request, await run_in_threadpool(being_measured, context, key))
    return await run_in_threadpool(track_record, context, key)


# Last, as a key may hold slashes.
@router.get("/{key:path}", responses=documented(404, 409))
def get_experiment(context: NamedContext, key: Key) -> Experiment:
    """Its latest upload, readout and forecasts."""
    return experiments.get(context, key)
