"""/v1/experiments"""

from typing import Annotated

from fastapi import APIRouter, Path

from app.api.dependencies import TheContext
from app.api.problems import documented
from app.contracts.base import Name
from app.contracts.track_record import TrackRecord
from app.services.track_record import track_record

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])


@router.get("/{key:path}/track-record", responses=documented(404))
def get_track_record(context: TheContext, key: Annotated[Name, Path(examples=["new-checkout"])]) -> TrackRecord:
    """The forecasts of the uploads that share this `experiment`, beside the effects that were seen later."""
    return track_record(context, key)
