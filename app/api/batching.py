"""One trip to the database for all the requests that are waiting for the same kind of row."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from fastapi.concurrency import run_in_threadpool

Item = TypeVar("Item")
Found = TypeVar("Found")


class Batcher(Generic[Item, Found]):
    """No cache: a caller's query always begins after it asked, so a revoked key stops at once."""

    def __init__(self, look_up: Callable[[set[Item]], Found]) -> None:
        self._look_up = look_up
        self._items: set[Item] = set()
        self._next: asyncio.Task[Found] | None = None
        self._one_at_a_time = asyncio.Lock()

    async def including(self, item: Item) -> Found:
        """Return what was found for a batch that has this item."""
        self._items.add(item)
        if self._next is None:
            self._next = asyncio.create_task(self._run())
        return await asyncio.shield(self._next)  # one caller's leaving must not cancel the others' query

    async def _run(self) -> Found:
        async with self._one_at_a_time:
            items, self._items, self._next = self._items, set(), None
            return await run_in_threadpool(self._look_up, items)
