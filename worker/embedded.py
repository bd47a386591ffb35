"""The worker inside `longlift serve`: warm child processes that each run the loop."""

import multiprocessing
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from app.context import AppContext
from app.db.engine import Database
from app.logs import configure_logging
from app.settings import Settings
from worker.loop import WorkerLoop
from worker.wakeup import Wakeup

PROCESSES = 2


@contextmanager
def embedded_workers(settings: Settings, wakeup: Wakeup) -> Iterator[None]:
    """Keep the children alive for the duration, replacing any that a task takes down."""
    stopping = threading.Event()

    def start() -> BaseProcess:
        child = multiprocessing.get_context("spawn").Process(target=_work, args=(settings, wakeup), daemon=True)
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


def _work(settings: Settings, wakeup: Wakeup) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    configure_logging(settings.log_level)
    WorkerLoop(AppContext(settings, Database(settings), wakeup.send), wakeup).run()
