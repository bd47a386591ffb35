"""What every process that runs tasks has in common."""

import os
import threading
import time

import pyarrow as pa
import structlog
from sqlalchemy.exc import SQLAlchemyError
from threadpoolctl import threadpool_limits

from app.services.context import Service
from app.services.runner import run_next

log = structlog.get_logger()


def prepare_process() -> None:
    """One thread each: processes that share cores and spin up thread pools run many times slower."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for libraries that load later
    threadpool_limits(1)
    pa.set_cpu_count(1)
    if hasattr(os, "nice"):
        os.nice(5)  # requests come first, where the API shares the machine
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), name="orphan-watch", daemon=True).start()


def work_once(service: Service) -> bool:
    """Run one task, and say whether there was one."""
    try:
        return run_next(service, abandon=_abandon)
    except SQLAlchemyError as error:
        log.warning("database unavailable", error=type(error).__name__)
        time.sleep(1)
        return False


def _abandon() -> None:
    log.warning("task will not stop; ending its process")
    os._exit(1)


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
