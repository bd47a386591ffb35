"""Celery over Redis. A message says only that work is waiting; the database says which."""

import threading
import time
from contextlib import suppress

import structlog
from celery import Celery
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from sqlalchemy.exc import SQLAlchemyError

from app.db import queue
from app.db.engine import Database
from app.settings import Settings

log = structlog.get_logger()

QUEUE = "longlift"
TASK = "longlift.work"
MOST_MESSAGES = 256
SWEEP_SECONDS = 1.0
TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}


def celery_app(settings: Settings) -> Celery:
    app = Celery("longlift", broker=settings.broker_url)
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        broker_transport_options=TIMEOUTS | {"max_retries": 0},
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        worker_prefetch_multiplier=1,
        worker_proc_alive_timeout=60,
        worker_hijack_root_logger=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


class Doorbell:
    """Keeps a message in Redis for each waiting task, which also makes up for any that Redis lost.

    It publishes from a thread of its own, so that a frozen Redis delays no caller.
    """

    def __init__(self, settings: Settings, database: Database) -> None:
        self._database = database
        self._celery = celery_app(settings)
        self._redis = Redis.from_url(settings.broker_url or "", retry=Retry(NoBackoff(), 0), **TIMEOUTS)
        self._rung = threading.Event()

    def start(self) -> None:
        """It also looks unasked, for lapsed leases and lost messages."""
        threading.Thread(target=self._serve, name="doorbell", daemon=True).start()

    def ring(self) -> None:
        self._rung.set()

    def reachable(self) -> bool:
        with suppress(RedisError):
            return bool(self._redis.ping())
        return False

    def _serve(self) -> None:
        while True:
            self._rung.wait(SWEEP_SECONDS)
            self._rung.clear()
            try:
                self._top_up()
            except SQLAlchemyError:
                time.sleep(SWEEP_SECONDS)
            except Exception as error:  # Celery and Redis raise errors of many families
                log.warning("broker unavailable; tasks wait in the database", error=type(error).__name__)
                time.sleep(SWEEP_SECONDS)

    def _top_up(self) -> None:
        if waiting := min(queue.backlog(self._database), MOST_MESSAGES):
            for _ in range(waiting - int(str(self._redis.llen(QUEUE)))):
                self._celery.send_task(TASK)
