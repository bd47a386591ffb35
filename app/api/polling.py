"""Replies about one job or dataset: `Prefer: wait` and ETags."""

import asyncio
import hashlib
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import Depends, Header, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api.batching import Batcher
from app.api.dependencies import TheContext
from app.context import AppContext
from app.contracts.datasets import Dataset
from app.contracts.jobs import Job
from app.db.failures import DATABASE_ERRORS
from app.services import datasets, jobs

MAX_WAIT_SECONDS = 300
MEASURING_WAIT_SECONDS = 20
LOOK_SECONDS = 0.03
JSON = "application/json"


class Watcher:
    """One query at a time looks for all the waiting requests, so that none holds a thread or a connection."""

    def __init__(self, context: AppContext) -> None:
        self._context = context
        self._waiting: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._looking: asyncio.Task[None] | None = None
        self._is_stopping = False

    def release_all(self) -> None:
        self._is_stopping = True
        for waiting in self._waiting.values():
            for ended in waiting:
                ended.set()

    async def wait(self, resource_id: str, seconds: float) -> None:
        if self._is_stopping:
            return
        ended = asyncio.Event()
        self._waiting[resource_id].add(ended)
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._look())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), seconds)
        finally:
            self._waiting[resource_id].discard(ended)
            if not self._waiting[resource_id]:
                del self._waiting[resource_id]

    async def _look(self) -> None:
        while ids := set(self._waiting):
            with suppress(*DATABASE_ERRORS):
                for resource_id in ids - await asyncio.to_thread(jobs.unfinished, self._context, ids):
                    for ended in self._waiting.get(resource_id, ()):
                        ended.set()
            await asyncio.sleep(LOOK_SECONDS)


async def wait_for_measuring(request: Request, job_ids: list[str]) -> None:
    """A program that asks as soon as its upload or forecast has ended expects to find the figures."""
    await asyncio.gather(*(request.app.state.watcher.wait(each, MEASURING_WAIT_SECONDS) for each in job_ids))


@dataclass(frozen=True)
class Poll:
    context: AppContext
    request: Request
    seconds: int

    async def about_dataset(self, dataset_id: str) -> Response:
        return await self._reply(lambda each: run_in_threadpool(datasets.get, self.context, each), dataset_id)

    async def about_job(self, job_id: str) -> Response:
        return await self._reply(self._job, job_id)

    async def _job(self, job_id: str) -> Job:
        by_team, team = self.request.app.state.job_batchers, self.context.database.team
        if team not in by_team:
            by_team[team] = Batcher(partial(jobs.get_all, self.context))
        found: dict[str, Job] = await by_team[team].including(job_id)
        if job_id not in found:
            raise jobs.not_found(job_id)
        return found[job_id]

    async def _reply(self, get: Callable[[str], Awaitable[Job | Dataset]], resource_id: str) -> Response:
        state, headers = self.request.app.state, {"Cache-Control": "no-cache"}
        resource = await get(resource_id)
        if self.seconds:
            headers["Preference-Applied"] = f"wait={self.seconds}"
            if resource.status in ("queued", "running", "ingesting"):
                await state.watcher.wait(resource_id, self.seconds)
                # A caller must learn the id of what it made, even if the database has gone meanwhile.
                with suppress(*DATABASE_ERRORS if self.request.method == "POST" else ()):
                    resource = await get(resource_id)
        body = resource.model_dump_json().encode()
        if self.request.method == "POST":
            return Response(body, 202, headers | {"Location": f"{self.request.scope['path']}/{resource_id}"}, JSON)
        headers["ETag"] = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
        known = {tag.strip().removeprefix("W/") for tag in self.request.headers.get("if-none-match", "").split(",")}
        return Response(None, 304, headers) if known & {headers["ETag"], "*"} else Response(body, 200, headers, JSON)


_ABOUT = f"`wait=N`: answer as soon as it has ended, or after N seconds ({MAX_WAIT_SECONDS} at most)."


async def _poll(
    context: TheContext, request: Request, prefer: Annotated[str | None, Header(description=_ABOUT)] = None
) -> Poll:
    asked = re.search(r'(?:^|,)\s*wait\s*=\s*"?(\d{1,20})', ",".join(request.headers.getlist("prefer")), re.IGNORECASE)
    return Poll(context, request, min(int(asked[1]), MAX_WAIT_SECONDS) if prefer and asked else 0)


Polling = Annotated[Poll, Depends(_poll)]
UNCHANGED: dict[int | str, dict[str, str]] = {304: {"description": "The `ETag` in `If-None-Match` is still current."}}
