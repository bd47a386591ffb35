"""Celery over Redis. A message says only that work is waiting; the database says which."""

import threading
import time
from contextlib import suppress

import structlog
from celery import Celery
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.settings import Settings

log = structlog.get_logger()

QUEUE = "longlift"
TASK = "longlift.work"
RETRY_SECONDS = 1.0
TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}


def celery_app(settings: Settings) -> Celery:
    app = Celery("longlift", broker=settings.broker_url)
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_acks_late=True,  # or a busy worker would reserve messages that an idle one could take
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


class Broker:
    """Publishes from a thread of its own, so that a frozen Redis delays no caller."""

    def __init__(self, settings: Settings) -> None:
        self._celery = celery_app(settings)
        self._redis = Redis.from_url(settings.broker_url or "", retry=Retry(NoBackoff(), 0), **TIMEOUTS)
        self._wanted = threading.Event()
        threading.Thread(target=self._publish, name="publisher", daemon=True).start()

    def wake_workers(self) -> None:
        self._wanted.set()

    def reachable(self) -> bool:
        with suppress(RedisError):
            return bool(self._redis.ping())
        return False

    def _publish(self) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            try:
                if not self._redis.llen(QUEUE):  # one is enough, as each worker wakes the next
                    self._celery.send_task(TASK)
            except Exception as error:  # Celery and Redis raise errors of many families
                log.warning("broker unavailable; workers look in the database", error=type(error).__name__)
                time.sleep(RETRY_SECONDS)
