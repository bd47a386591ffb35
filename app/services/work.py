"""How a job's function spreads work over the workers.

`Work.map` stores its calls as tasks and suspends the job, which frees the worker. When the last
task ends, the job's function runs again from the top, and the same `map` returns the outputs. So
code between two maps must be deterministic, and cheap enough to repeat.
"""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from app.db import queue
from app.db.blobs import BlobStore
from app.db.queue import Claim, LeaseLostError
from app.ingest.store import Store
from app.services.context import Service

Item = TypeVar("Item")
Output = TypeVar("Output")

REPORT_SECONDS = 0.25


class SuspendedError(Exception):
    """The job's function goes on when its parts are done."""


class Work:
    """Runs everything here and now, as within a part."""

    def __init__(self, stores: Callable[[str], Store], check: Callable[[], None] = lambda: None) -> None:
        self.store = stores
        self.check = check  # raises once the work is no longer wanted

    def map(
        self,
        stage: str,
        function: Callable[["Work", Item], Output],
        items: Sequence[Item],
        until: float,
        spread: bool = False,
    ) -> Iterator[Output]:
        """`function` of each item, in order. The job's progress then stands at `until`."""
        inner = Work(self.store, self.check)
        for done, item in enumerate(items):
            self.report(stage, until, done / len(items))
            yield function(inner, item)

    def report(self, stage: str, until: float, share_done: float) -> None:
        self.check()

    def record_spec(self, spec: dict[str, Any]) -> None:
        """Publish defaults that only the data could settle."""


class JobWork(Work):
    """The work of a job's own function: it reports progress, and may spread."""

    def __init__(self, service: Service, claim: Claim, check: Callable[[], None]) -> None:
        super().__init__(lambda dataset_id: BlobStore(service.database, dataset_id), check)
        self._database, self._claim = service.database, claim
        self._step = 0
        self._progress = self._until = 0.0
        self._reported_at = time.monotonic()

    def map(
        self,
        stage: str,
        function: Callable[[Work, Item], Output],
        items: Sequence[Item],
        until: float,
        spread: bool = False,
    ) -> Iterator[Output]:
        self._progress, self._until = self._until, max(until, self._until)
        if not spread or not items:
            return super().map(stage, function, items, self._until)
        self._step += 1
        if not queue.has_step(self._database, self._claim.job_id, self._step):
            calls = [pickle.dumps(item) for item in items]
            shared = pickle.dumps(function)
            with queue.holding(self._database, self._claim) as (session, job):
                job.stage, job.progress = stage, max(job.progress, self._progress)
                job.busy_seconds += self._claim.seconds
                share = max(0, self._until - job.progress)
                queue.fan_out(session, self._claim, self._step, shared, calls, share)
            raise SuspendedError
        step = self._step
        return (self._load(step, part) for part in range(len(items)))

    def report(self, stage: str, until: float, share_done: float) -> None:
        self.check()
        if time.monotonic() - self._reported_at >= REPORT_SECONDS:
            with queue.holding(self._database, self._claim) as (_, job):
                job.stage = stage
                job.progress = max(job.progress, self._progress + share_done * (until - self._progress))
            self._reported_at = time.monotonic()

    def record_spec(self, spec: dict[str, Any]) -> None:
        with queue.holding(self._database, self._claim) as (_, job):
            job.spec = spec

    def run_part(self) -> bytes:
        """Run the claimed part of a spread map, and return its output for storing."""
        function, item = (self._load(self._claim.step, part) for part in (queue.FUNCTION, self._claim.part))
        return pickle.dumps(function(Work(self.store, self.check), item), protocol=5)

    def _load(self, step: int, part: int) -> Any:
        # Only workers write these rows, and they last no longer than the job.
        payload = queue.payload(self._database, self._claim.job_id, step, part)
        if payload is None:
            raise LeaseLostError
        return pickle.loads(payload)
