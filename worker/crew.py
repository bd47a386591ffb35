"""What a parent shares with its worker processes, and how it stops them without costing any job an attempt."""

import ctypes
import multiprocessing
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import structlog

from app.db.engine import Database
from app.db.failures import DATABASE_ERRORS, cause
from app.jobs import queue
from app.settings import Settings

log = structlog.get_logger()

FINISH_SECONDS = 3.0
STOP_SECONDS = 6.0  # whatever the database does; Docker allows ten
UNHEALTHY_SECONDS = 30.0


class Crew:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.name = secrets.token_hex(6)  # begins each of its leases' tokens
        # Shared memory with no lock, which a process could die holding.
        self._stopping = multiprocessing.RawValue(ctypes.c_bool)
        self._refused_at = multiprocessing.RawValue(ctypes.c_double)

    @property
    def is_stopping(self) -> bool:
        return bool(self._stopping.value)

    def note_refusal(self) -> None:
        self._refused_at.value = time.time()

    def trouble(self) -> str | None:
        """Tell why its processes cannot work, if they cannot."""
        if time.time() - self._refused_at.value < UNHEALTHY_SECONDS:
            return "the database refused its work; the log has the cause"
        database = Database(self.settings)
        try:
            queue.require_writable(database)
        except DATABASE_ERRORS as error:
            return cause(error)
        finally:
            database.engine.dispose()  # or the next child would inherit the connection
        return None

    def stop(self, process_ids: Callable[[], Iterable[int]]) -> None:
        """Claim no more, give the tasks in hand a moment, end the processes, and queue again what they held."""
        self._stopping.value = True

        def kill() -> None:
            for process_id in process_ids():
                with suppress(ProcessLookupError):
                    os.kill(process_id, signal.SIGKILL)

        def wind_down() -> None:
            database, deadline = Database(self.settings), time.monotonic() + FINISH_SECONDS
            try:
                while queue.holds_any(database, self.name) and time.monotonic() < deadline:
                    time.sleep(0.1)
                kill()
                log.info("worker stopped", tasks_handed_back=queue.hand_back(database, self.name))
            except DATABASE_ERRORS as error:
                log.warning("worker stopped; its tasks will run again after the lease", cause=cause(error))

        thread = threading.Thread(target=wind_down, name="wind-down", daemon=True)
        thread.start()
        thread.join(STOP_SECONDS)
        kill()
