"""A worker process's life: run tasks while there are any, then wait for a wake-up or a timeout."""

import os
import threading
import time
from typing import NoReturn

import pyarrow as pa
import structlog
from threadpoolctl import threadpool_limits

from app.context import AppContext
from app.db.failures import DATABASE_ERRORS, cause, is_outage
from app.jobs.calls import CallRunner
from app.jobs.runner import run_next
from worker.crew import Crew
from worker.wakeup import Wakeup

log = structlog.get_logger()

# Nothing announces a lapsed lease, and any wake-up may be lost.
IDLE_SECONDS = 1.0
NICENESS = 10  # requests come first, where the API shares the machine


class WorkerLoop:
    def __init__(self, context: AppContext, wakeup: Wakeup, crew: Crew) -> None:
        self._context, self._wakeup, self._crew = context, wakeup, crew
        self._calls = CallRunner(context.database)
        self._idle = threading.Event()

    def run(self) -> NoReturn:
        _prepare_process()
        while True:
            self._idle.clear()
            self._run_waiting_tasks()
            self._calls.forget()
            self._idle.set()
            self._wakeup.wait(IDLE_SECONDS)

    def wake_and_wait(self) -> None:
        """Wake the loop from another thread, and return once it has run out of tasks."""
        if not self._idle.is_set():
            self._context.wake_workers()  # it was meant for an idle process, so pass it on
        self._idle.clear()
        self._wakeup.send()
        self._idle.wait()

    def _run_waiting_tasks(self) -> None:
        try:
            while not self._crew.is_stopping and run_next(self._context, self._calls, self._crew.name, _abandon):
                pass
        except DATABASE_ERRORS as error:
            if is_outage(error):
                log.warning("database unavailable", cause=cause(error))
            else:
                log.error("database refused", cause=cause(error))
                self._crew.note_refusal()
            time.sleep(IDLE_SECONDS)  # a wake-up would cut the wait short
        except Exception:
            log.exception("worker fault; its task will run again after the lease")


def _prepare_process() -> None:
    """Use one thread each, as processes that share cores and spin up thread pools run many times slower.

    OpenMP's limit, and on Linux the priority, belong to the calling thread, so the loop's own thread must call this.
    """
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for libraries that load later
    threadpool_limits(1)
    pa.set_cpu_count(1)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), name="orphan-watch", daemon=True).start()


def _abandon() -> None:
    log.warning("task will not stop; ending its process")
    os._exit(1)


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
