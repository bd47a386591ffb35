"""Keeps a task's lease alive while it runs, and notices when it is lost."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from app.context import AppContext
from app.jobs import queue

# How long work may take to notice that it is unwanted, before its process is given up.
GRACE_SECONDS = 5.0


@contextmanager
def heartbeat(
    context: AppContext, claim: queue.Claim, time_out: Callable[[], None], abandon: Callable[[], None]
) -> Iterator[Callable[[], None]]:
    """Yield a check that raises once the lease is lost."""
    lease_seconds = context.settings.lease_seconds
    finished, lost = threading.Event(), threading.Event()

    def beat() -> None:
        timed_out = False
        while not finished.wait(min(1, lease_seconds / 4)):
            with suppress(SQLAlchemyError, queue.LeaseLostError):  # the database may be back before the lease ends
                if not timed_out and claim.busy_seconds + claim.seconds > context.settings.max_job_seconds:
                    timed_out = True
                    time_out()
                if not queue.renew(context.database, claim, lease_seconds):
                    lost.set()
                    if not finished.wait(GRACE_SECONDS):
                        abandon()
                    return

    def check() -> None:
        if lost.is_set():
            raise queue.LeaseLostError

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()
    try:
        yield check
    finally:
        finished.set()


def persist(action: Callable[[], None], seconds: float) -> None:
    """Retry a database action through a short outage. After that the lease's end takes over."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(SQLAlchemyError):
            return action()
        time.sleep(0.25)
    return None
