"""The executor of a job's own function, which can hand a step's calls to other workers.

A distributed `map` stores its calls as tasks and suspends the job, which frees the worker. When the last task ends,
the job's function runs again from the top, and each map that it had reached gives its stored outputs. So code between
two maps must be deterministic, and cheap enough to repeat.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

from app.db.engine import Database
from app.jobs import queue
from app.jobs.codec import annotations_of, decode, encode
from app.jobs.queue import Claim, TaskKey
from app.steps import Executor, Item, Output, Shared, Stage, Step
from app.storage.database import DatabaseStore

REPORT_SECONDS = 0.25


class SuspendedError(Exception):
    """The job's function goes on when its distributed calls are done."""


class JobExecutor(Executor):
    def __init__(self, database: Database, claim: Claim, check: Callable[[], None]) -> None:
        super().__init__(partial(DatabaseStore, database), check)
        self._database, self._claim = database, claim
        self._mapped: set[tuple[str, str]] = set()
        self._inline_outputs: dict[TaskKey, bytes] = {}  # stored only if the job suspends
        self._reported_at = time.monotonic()

    def map(
        self,
        step: Step[Shared, Item, Output],
        shared: Shared,
        items: Sequence[Item],
        *,
        distribute: bool = False,
        label: str = "",
    ) -> Iterator[Output]:
        if (step.name, label) in self._mapped:
            raise RuntimeError(f"The step {step.name!r} was mapped twice with the label {label!r}.")
        self._mapped.add((step.name, label))
        calls = {TaskKey(self._claim.job_id, step.name, label, part): item for part, item in enumerate(items)}
        if distribute and not self._stored.issuperset(calls):
            self._distribute(step, shared, calls)
            raise SuspendedError
        return self._outputs(step, shared, calls)

    def report(self, stage: Stage, share_done: float) -> None:
        self.check()
        if time.monotonic() - self._reported_at >= REPORT_SECONDS:
            with queue.holding(self._database, self._claim) as (_, job):
                job.stage = stage.name
                queue.advance(job, stage.start + share_done * (stage.end - stage.start))
            self._reported_at = time.monotonic()

    def record_spec(self, spec: dict[str, Any]) -> None:
        with queue.holding(self._database, self._claim) as (_, job):
            job.spec = spec

    @cached_property
    def _stored(self) -> set[TaskKey]:
        return queue.finished_calls(self._database, self._claim.job_id)

    def _outputs(
        self, step: Step[Shared, Item, Output], shared: Shared, calls: dict[TaskKey, Item]
    ) -> Iterator[Output]:
        output_type = annotations_of(step).output
        inner = Executor(self.store, self.check)
        for key, item in calls.items():
            if key in self._stored:
                yield decode(queue.payload(self._database, key), output_type)
                continue
            self.report(step.stage, key.part / len(calls))
            output = step.function(inner, shared, item)
            self._inline_outputs[key] = encode(output, output_type)  # now, as the caller may change it
            yield output

    def _distribute(self, step: Step[Shared, Item, Output], shared: Shared, calls: dict[TaskKey, Item]) -> None:
        types = annotations_of(step)
        shared_payload = encode(shared, types.shared)
        payloads = {key: encode(item, types.item) for key, item in calls.items()}
        with queue.holding(self._database, self._claim) as (session, job):
            job.stage = step.stage.name
            job.busy_seconds += self._claim.seconds
            queue.advance(job, step.stage.start)
            queue.store_finished(session, self._inline_outputs)
            share = max(0, step.stage.end - job.progress)
            queue.fan_out(self._database, session, self._claim, shared_payload, payloads, share)
