"""Celery over Redis. A message says only that work is waiting; the database says which."""

import ssl
import threading
import time
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, urlencode

import structlog
from celery import Celery
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.errors import InvalidError
from app.settings import Settings

log = structlog.get_logger()

QUEUE = "longlift"
TASK = "longlift.work"
RETRY_SECONDS = 1.0
TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}
CHECKS = {"none": ssl.CERT_NONE, "optional": ssl.CERT_OPTIONAL, "required": ssl.CERT_REQUIRED}


def split_tls(url: str) -> tuple[str, dict[str, Any]]:
    """Return the URL without its `ssl_…` options, and those in the form that both kombu and redis-py take.

    Left to themselves the two spell them differently, and kombu verifies nothing.
    """
    if not url.startswith("rediss://"):
        return url, {}
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    tls: dict[str, Any] = {name: options.pop(name) for name in list(options) if name.startswith("ssl_")}
    check = tls.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in CHECKS:
        raise InvalidError("invalid_setting", "In LONGLIFT_BROKER_URL, ssl_cert_reqs is required, optional or none.")
    checks_name = check != "none" and tls.get("ssl_check_hostname", "").lower() not in ("false", "no", "0")
    tls |= {"ssl_cert_reqs": CHECKS[check], "ssl_check_hostname": checks_name}
    return f"{address}?{urlencode(options)}".rstrip("?"), tls


def celery_app(settings: Settings) -> Celery:
    url, tls = split_tls(settings.broker_url or "")
    app = Celery("longlift", broker=url)
    app.conf.update(
        broker_use_ssl=tls or False,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_acks_late=True,  # or a busy worker would reserve messages that an idle one could take
        task_publish_retry=False,
        # An emulated acknowledgement is a write to Redis. If that times out, kombu never frees the message's slot.
        broker_transport_options=TIMEOUTS | {"max_retries": 0, "ack_emulation": False},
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
        url, tls = split_tls(settings.broker_url or "")
        self._redis = Redis.from_url(url, retry=Retry(NoBackoff(), 0), **TIMEOUTS | tls)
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
                log.warning("broker unavailable; workers look in the database", cause=str(error))
                time.sleep(RETRY_SECONDS)
