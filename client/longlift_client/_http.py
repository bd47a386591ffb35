"""Requests that are retried, waits and pages."""

import math
import random
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from itertools import count
from typing import Any

import httpx

from longlift_client._errors import LongliftError, WaitTimeoutError

RETRIED = (429, 502, 503, 504)
LOST = (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError, httpx.ProxyError)
LONGEST_PAUSE_SECONDS = 120
LONGEST_WAIT_SECONDS = 50  # proxies cut a silent request at 60
UNDER_WAY = ("queued", "running", "ingesting")


class Http:
    def __init__(self, url: str, key: str | None, retries: int, transport: httpx.BaseTransport | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError("The service's address must begin with http:// or https://.")
        self._retries = retries
        self._client = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {key.strip()}"} if key else None,
            timeout=httpx.Timeout(LONGEST_WAIT_SECONDS + 40, connect=10),
            transport=transport,
        )

    def close(self) -> None:
        self._client.close()

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        for attempt in count():
            pause = min(0.5 * 2**attempt, 30) * random.uniform(1, 1.25)
            try:
                reply = self._client.request(method, path, **options)
            except LOST as error:
                if attempt >= self._retries:
                    message = f"The service at {self._client.base_url.netloc.decode()} cannot be reached: {error}"
                    raise LongliftError("unreachable", message) from error
            else:
                pause = max(pause, _retry_after(reply))
                if reply.status_code not in RETRIED or attempt >= self._retries or pause > LONGEST_PAUSE_SECONDS:
                    break
            time.sleep(pause)
        deleted_by_a_lost_attempt = method == "DELETE" and attempt and reply.status_code == 404
        if reply.is_success or deleted_by_a_lost_attempt:
            return reply
        with suppress(ValueError, KeyError, TypeError):
            raise LongliftError(reply.json()["code"], reply.json()["detail"], reply.status_code)
        raise _unexpected(reply)

    def json(self, method: str, path: str, **options: Any) -> Any:
        reply = self.send(method, path, **options)
        try:
            return reply.json()
        except ValueError:
            raise _unexpected(reply) from None

    def ended(self, path: str, timeout: float | None) -> Any:
        """A job or a dataset, once it is no longer under way."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            seconds = int(max(0, min(LONGEST_WAIT_SECONDS, deadline - time.monotonic())))
            state = self.json("GET", path, headers={"Prefer": f"wait={seconds}"})
            if state["status"] not in UNDER_WAY:
                return state
            if time.monotonic() >= deadline:
                raise WaitTimeoutError("wait_timed_out", f"It is still {state['status']} after {timeout:g} seconds.")
            time.sleep(0.25)  # a gateway may drop the header

    def items(self, path: str, **filters: str | None) -> Iterator[Any]:
        query = {name: value for name, value in filters.items() if value is not None}
        while True:
            page = self.json("GET", path, params=query)
            yield from page["items"]
            if not page["next_cursor"]:
                return
            query["cursor"] = page["next_cursor"]


def _retry_after(reply: httpx.Response) -> float:
    """The header holds seconds, or a date."""
    text = reply.headers.get("Retry-After", "0")
    with suppress(ValueError):
        return int(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    return 0


def _unexpected(reply: httpx.Response) -> LongliftError:
    message = f"{reply.url.path} gave a reply ({reply.status_code}) that is not longlift's. Check the address."
    return LongliftError("unexpected_reply", message, reply.status_code)
