"""`longlift worker`: a Celery worker with the loop in each of its pool processes.

The loop has a thread of its own, and a message only wakes it: Celery's consumer is slow to recover from a Redis
outage, and no job may wait on that. The Celery task lasts until the loop is idle, so Celery knows who is busy.
"""

import os
import threading
import time
from functools import cache
from typing import NoReturn

import structlog
from billiard import active_children
from celery import signals
from celery.worker.control import inspect_command

from app.context import AppContext
from app.db.engine import Database
from app.db.failures import DATABASE_ERRORS, cause
from app.db.migrate import is_current
from app.logs import configure_logging
from app.settings import Settings
from worker.broker import TASK, Broker, celery_app
from worker.capacity import default_concurrency, yield_to_other_sessions
from worker.crew import Crew
from worker.loop import IDLE_SECONDS, WorkerLoop
from worker.wakeup import Wakeup

log = structlog.get_logger()


def run_worker(settings: Settings, concurrency: int | None) -> None:
    yield_to_other_sessions()
    crew = Crew(settings)
    Database(settings)  # refuses a bad URL here, and not in each new process

    @cache
    def running_loop() -> WorkerLoop:
        """Each pool process makes its own after the fork, which connections and threads do not survive."""
        database = Database(settings)
        loop = WorkerLoop(AppContext(settings, database, Broker(settings).wake_workers), Wakeup(), crew)

        def run() -> NoReturn:
            _wait_for_the_schema(database)
            loop.run()

        threading.Thread(target=run, name="worker-loop", daemon=True).start()
        return loop

    def work() -> None:
        running_loop().wake_and_wait()

    def ping(_: object, **__: object) -> dict[str, str]:
        """This replaces Celery's own ping, which a worker with no database would answer too."""
        trouble = crew.trouble()
        return {"error": trouble} if trouble else {"ok": "pong"}

    def stop(**_: object) -> NoReturn:
        """Celery's own shutdown would wait for the loops, and for Redis. Its messages are only wake-ups."""
        crew.stop(lambda: [child.pid for child in active_children()])
        os._exit(0)

    app = celery_app(settings)
    inspect_command()(ping)
    signals.worker_shutting_down.connect(stop, weak=False)
    app.task(name=TASK)(work)
    signals.setup_logging.connect(lambda **_: configure_logging(settings.log_level), weak=False)
    signals.worker_process_init.connect(lambda **_: running_loop(), weak=False)
    os.environ.setdefault("C_FORCE_ROOT", "1")
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", f"--hostname=longlift-{os.getpid()}@%h"]
    app.worker_main(["--quiet", "worker", *options, f"--concurrency={concurrency or default_concurrency()}"])


def _wait_for_the_schema(database: Database) -> None:
    """On another version's tables a job would be claimed, and then fail."""
    while True:
        try:
            if is_current(database):
                return
            log.warning("the schema is not this version's; waiting for `longlift serve` or `longlift migrate`")
        except DATABASE_ERRORS as error:
            log.warning("database unavailable", cause=cause(error))
        time.sleep(IDLE_SECONDS)
