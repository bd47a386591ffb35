"""What an orchestrator and a monitor ask."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.api.dependencies import TheContext
from app.contracts.base import Reply
from app.services.monitoring import require_database

router = APIRouter(tags=["operations"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class Readiness(Reply):
    status: Literal["ok", "degraded"]
    broker: Literal["ok", "unreachable", "none"]


@router.get("/healthz")
async def health() -> Health:
    """The process is alive. Touches nothing else."""
    return Health()


@router.get("/readyz")
def readiness(context: TheContext) -> Readiness:
    """503 without the database. Without the broker it is only degraded: jobs are taken, and wait."""
    require_database(context)
    if context.broker_reachable is None:
        return Readiness(status="ok", broker="none")
    if context.broker_reachable():
        return Readiness(status="ok", broker="ok")
    return Readiness(status="degraded", broker="unreachable")


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """For Prometheus: the queue's depth and age, jobs' durations and failures, and this process's requests."""
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_PLAIN_0_0_4)
