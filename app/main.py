"""Assembles the web service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from importlib.metadata import version
from typing import cast

import uvicorn
from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry

from app.api import cors, datasets, document, experiments, health, jobs, preview, priors, problems, surrogate_sets
from app.api.bodies import BodyLimits
from app.api.gate import STATIC, Gate
from app.api.observing import Observing
from app.api.polling import Watcher
from app.api.proxy import BehindProxy
from app.context import AppContext
from app.db.engine import Database
from app.db.migrate import migrate
from app.jobs.housekeeping import keep_house
from app.logs import configure_logging
from app.services.monitoring import JobCollector
from app.settings import Settings
from app.web import pages, sign_in
from worker.broker import Broker
from worker.embedded import EmbeddedWorkers


def create_app(settings: Settings) -> FastAPI:
    database = Database(settings)
    migrate(database)
    if settings.broker_url:
        broker, workers = Broker(settings), None
        context = AppContext(settings, database, broker.wake_workers, broker.reachable)
    else:
        workers = EmbeddedWorkers(settings)
        context = AppContext(settings, database, workers.wake)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        housekeeping = asyncio.create_task(keep_house(context))
        with workers or nullcontext():
            yield
        housekeeping.cancel()

    app = FastAPIOffline(
        title="longlift",
        version=version("longlift"),
        summary="Forecasts an A/B test's long-term effect from its first few weeks.",
        lifespan=lifespan,
        redoc_url=None,
        static_url=f"{STATIC}/docs",
        swagger_ui_parameters={"validatorUrl": None},
        responses=problems.documented(400, 401, 403, 413, 422, 503),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context, app.state.watcher, app.state.metrics = context, Watcher(context), CollectorRegistry()
    app.state.workers, app.state.job_batchers = workers, {}
    app.state.metrics.register(JobCollector(context))
    problems.install(app)
    document.complete(app)
    for module in (datasets, jobs, experiments, priors, surrogate_sets, health, pages, sign_in, preview):
        app.include_router(module.router)
    app.mount(STATIC, StaticFiles(packages=[("app.web", "static")]))
    # A request meets these from the last to the first.
    app.add_middleware(BodyLimits, settings.max_upload_bytes)
    app.add_middleware(Gate, context)
    app.add_middleware(Observing, app.state.metrics)
    cors.install(app, settings.cors_origins)
    app.add_middleware(BehindProxy, settings.root_path)
    return app


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn waits for the open requests before it tells the app, and would cut off those that are held."""
        state = cast(FastAPI, self.config.app).state
        state.watcher.release_all()
        if state.workers:
            state.workers.begin_stopping()
        await super().shutdown(sockets)


def web_server(settings: Settings, host: str, port: int) -> uvicorn.Server:
    configure_logging(settings.log_level)
    config = uvicorn.Config(
        create_app(settings),
        host,
        port,
        log_config=None,
        access_log=False,
        forwarded_allow_ips=list(settings.trusted_proxies) or None,
        timeout_graceful_shutdown=5,
        timeout_keep_alive=75,
    )
    return _Server(config)
