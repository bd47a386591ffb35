"""What an orchestrator asks."""

from fastapi import APIRouter

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """The process is alive. Touches nothing else."""
    return {"status": "ok"}
