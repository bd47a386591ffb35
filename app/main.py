"""Assembles the web service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app.api import datasets, experiments, health, jobs, problems, surrogate_sets
from app.db.engine import Database
from app.db.migrate import migrate
from app.logs import configure_logging
from app.services.context import Service
from app.settings import Settings
from worker.broker import Doorbell
from worker.embedded import embedded_workers


def create_app(settings: Settings) -> FastAPI:
    database = Database(settings)
    migrate(database)
    doorbell = Doorbell(settings, database) if settings.broker_url else None

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if doorbell:
            doorbell.start(sweep=True)
        with nullcontext() if doorbell else embedded_workers(settings):
            yield

    app = FastAPIOffline(
        title="longlift",
        version=version("longlift"),
        summary="Forecasts an A/B test's long-term effect from its first few weeks.",
        lifespan=lifespan,
        redoc_url=None,
        responses=problems.documented(422),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = Service(settings, database, doorbell.ring) if doorbell else Service(settings, database)
    problems.install(app)
    for module in (datasets, jobs, experiments, surrogate_sets, health):
        app.include_router(module.router)
    return app


def web_server(settings: Settings, host: str, port: int) -> uvicorn.Server:
    configure_logging(settings.log_level)
    config = uvicorn.Config(
        create_app(settings), host, port, log_config=None, access_log=False, timeout_graceful_shutdown=5
    )
    return uvicorn.Server(config)
