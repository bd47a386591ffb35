"""Runs the calls that jobs have distributed."""

from collections.abc import Callable
from functools import partial
from typing import Any

from app.db.engine import Database
from app.jobs import queue
from app.jobs.codec import annotations_of, decode, encode
from app.jobs.queue import TaskKey
from app.steps import STEPS, Executor
from app.storage.database import DatabaseStore


class CallRunner:
    """Keeps the last shared argument, which may be large, for the next call of the same map."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._shared: dict[TaskKey, Any] = {}

    def run(self, key: TaskKey, check: Callable[[], None]) -> bytes:
        """Return the call's output, ready to store."""
        step = STEPS[key.step]
        types = annotations_of(step)
        if key.shared not in self._shared:
            self.forget()
            self._shared[key.shared] = decode(queue.payload(self._database, key.shared), types.shared)
        item = decode(queue.payload(self._database, key), types.item)
        executor = Executor(partial(DatabaseStore, self._database), check)
        return encode(step.function(executor, self._shared[key.shared], item), types.output)

    def forget(self) -> None:
        self._shared.clear()
