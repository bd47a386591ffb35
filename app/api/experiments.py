"""/v1/experiments"""

from typing import Annotated

from fastapi import APIRouter, Path, Request
from fastapi.concurrency import run_in_threadpool

from app.api.dependencies import TheContext
from app.api.polling import wait_for_measuring
from app.api.problems import documented
from app.contracts.base import Name
from app.contracts.track_record import TrackRecord
from app.services.track_record import being_measured, track_record

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])


@router.get("/{key:path}/track-record", responses=documented(404))
async def get_track_record(
    context: TheContext, request: Request, key: Annotated[Name, Path(examples=["new-checkout"])]
) -> TrackRecord:
    """The forecasts of the uploads that share this `experiment`, beside the effects that were seen later."""
    await wait_for_measuring(request, await run_in_threadpool(being_measured, context, key))
    return await run_in_threadpool(track_record, context, key)
