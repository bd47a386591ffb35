"""`longlift worker`: a Celery worker whose pool processes run tasks."""

import os
import threading
import time
from functools import cache

from celery import signals

from app.db.engine import Database
from app.logs import configure_logging
from app.services.context import Service
from app.settings import Settings
from worker.broker import TASK, Doorbell, celery_app
from worker.process import prepare_process, work_once

# A process goes on to the next task without a message for this long, then lets Celery have a say.
SHIFT_SECONDS = 2.0


def run_worker(settings: Settings, concurrency: int | None) -> None:
    app = celery_app(settings)
    busy = threading.Lock()  # one task at a time in each process

    @cache
    def service() -> Service:
        """Made in each pool process after the fork: connections and threads do not survive one."""
        prepare_process()
        database = Database(settings)
        doorbell = Doorbell(settings, database)
        doorbell.start()
        return Service(settings, database, doorbell.ring)

    def work() -> None:
        with busy:
            shift_ends = time.monotonic() + SHIFT_SECONDS
            while work_once(service()) and time.monotonic() < shift_ends:
                pass

    def look_unasked() -> None:
        """Celery's consumer does not always recover from a Redis outage, and no job may wait on it."""
        while True:
            time.sleep(SHIFT_SECONDS)
            with busy:
                while work_once(service()):
                    pass

    def start_process(**_: object) -> None:
        service()
        threading.Thread(target=look_unasked, name="look-unasked", daemon=True).start()

    app.task(name=TASK)(work)
    signals.setup_logging.connect(lambda **_: configure_logging(settings.log_level), weak=False)
    signals.worker_process_init.connect(start_process, weak=False)
    os.environ.setdefault("C_FORCE_ROOT", "1")
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", f"--hostname=longlift-{os.getpid()}@%h"]
    app.worker_main(["--quiet", "worker", *options, *([f"--concurrency={concurrency}"] if concurrency else [])])
