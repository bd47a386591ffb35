"""The worker inside `longlift serve`: warm child processes that each run the loop."""

import multiprocessing
import signal
import threading
from multiprocessing.process import BaseProcess

from app.context import AppContext
from app.db.engine import Database
from app.logs import configure_logging
from app.settings import Settings
from worker.crew import Crew
from worker.loop import WorkerLoop
from worker.wakeup import Wakeup

PROCESSES = 2


class EmbeddedWorkers:
    """Keeps the children alive, replacing any that a task takes down."""

    def __init__(self, settings: Settings) -> None:
        self._crew, self._wakeup, self._stopping = Crew(settings), Wakeup(), threading.Event()
        self._supervisor = threading.Thread(target=self._supervise, name="embedded-workers", daemon=True)

    def wake(self) -> None:
        self._wakeup.send()

    def begin_stopping(self) -> None:
        self._stopping.set()

    def __enter__(self) -> None:
        self._supervisor.start()

    def __exit__(self, *_: object) -> None:
        self.begin_stopping()
        self._supervisor.join()

    def _supervise(self) -> None:
        children = [self._spawn() for _ in range(PROCESSES)]
        while not self._stopping.wait(0.2):
            children = [child if child.is_alive() else self._spawn() for child in children]
        self._crew.stop(lambda: [child.pid for child in children if child.pid and child.is_alive()])

    def _spawn(self) -> BaseProcess:
        child = multiprocessing.get_context("spawn").Process(target=_work, args=(self._crew, self._wakeup), daemon=True)
        child.start()
        return child


def _work(crew: Crew, wakeup: Wakeup) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    configure_logging(crew.settings.log_level)
    WorkerLoop(AppContext(crew.settings, Database(crew.settings), wakeup.send), wakeup, crew).run()
