"""The worker inside `longlift serve`: warm child processes that poll the tasks table."""

import multiprocessing
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess

from sqlalchemy.exc import SQLAlchemyError

from app.db import queue
from app.db.engine import Database
from app.logs import configure_logging
from app.services.context import Service
from app.settings import Settings
from worker.process import prepare_process, work_once

PROCESSES = 2
POLL_SECONDS = 0.04


@contextmanager
def embedded_workers(settings: Settings) -> Iterator[None]:
    """Keep the children alive for the duration, replacing any that a task takes down."""
    stopping = threading.Event()

    def start() -> BaseProcess:
        child = multiprocessing.get_context("spawn").Process(target=_poll, args=(settings,), daemon=True)
        child.start()
        return child

    def supervise() -> None:
        children = [start() for _ in range(PROCESSES)]
        while not stopping.wait(0.2):
            children = [child if child.is_alive() else start() for child in children]
        for child in children:
            child.kill()
            child.join()

    supervisor = threading.Thread(target=supervise, name="embedded-workers", daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()


def _poll(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    configure_logging(settings.log_level)
    prepare_process()
    service = Service(settings, Database(settings))
    while True:
        with suppress(SQLAlchemyError):
            # Looking takes no write lock; claiming does.
            if queue.backlog(service.database) and work_once(service):
                continue
        time.sleep(POLL_SECONDS)
