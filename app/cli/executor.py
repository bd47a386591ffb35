"""Runs a command's steps in its own process, and calls on more processes once the work proves long."""

import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from app.errors import LongliftError
from app.jobs.codec import annotations_of, decode, encode
from app.steps import STEPS, Executor, Item, Output, Shared, Stage, Step
from app.storage.folder import FolderStore

PROCESSES = 2  # as `longlift serve` has; each holds a block or a partition
WORTH_SHARING_SECONDS = 4.0  # of work left in a map; a process takes about 2 to start


class LocalExecutor(Executor):
    def __init__(self, root: Path) -> None:
        self.files = FolderStore(root)
        super().__init__(lambda _: self.files)
        self.spec: dict[str, Any] = {}
        self.on_progress: Callable[[float], None] = lambda _: None
        self._pool: ProcessPoolExecutor | None = None

    def map(
        self,
        step: Step[Shared, Item, Output],
        shared: Shared,
        items: Sequence[Item],
        *,
        distribute: bool = False,
        label: str = "",
    ) -> Iterator[Output]:
        inner, began = Executor(self.store), time.monotonic()
        for done, item in enumerate(items):
            left = len(items) - done
            if distribute and left > 1:
                if done and (time.monotonic() - began) / done * left > WORTH_SHARING_SECONDS:
                    self.start_helpers()
                if self._pool:
                    yield from self._shared_out(self._pool, step, shared, items, done)
                    return
            self.report(step.stage, done / len(items))
            yield step.function(inner, shared, item)

    def report(self, stage: Stage, share_done: float) -> None:
        self.on_progress(stage.start + share_done * (stage.end - stage.start))

    def record_spec(self, spec: dict[str, Any]) -> None:
        self.spec = spec

    def start_helpers(self) -> None:
        if self._pool is None and (os.cpu_count() or 1) > 1:
            self._pool = ProcessPoolExecutor(PROCESSES, multiprocessing.get_context("spawn"), _prepare_helper)
            for _ in range(PROCESSES):
                self._pool.submit(int)  # a pool starts its processes only when it has work

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _shared_out(
        self,
        pool: ProcessPoolExecutor,
        step: Step[Shared, Item, Output],
        shared: Shared,
        items: Sequence[Item],
        at: int,
    ) -> Iterator[Output]:
        """Return the calls from `at` on. Only a few are ahead at a time, so that their outputs cannot pile up."""
        types = annotations_of(step)
        pa.default_memory_pool().release_unused()
        call = self.files, step.function.__module__, step.name, encode(shared, types.shared)
        calls = (pool.submit(_call, *call, encode(item, types.item)) for item in items[at:])
        ahead: deque[Future[bytes]] = deque()
        try:
            for done in range(at, len(items)):
                self.report(step.stage, done / len(items))
                ahead.extend(islice(calls, 2 * PROCESSES - len(ahead)))
                yield decode(ahead.popleft().result(), types.output)
        except BrokenExecutor:
            message = "A process died, most likely for lack of memory. Use fewer metrics or periods."
            raise LongliftError("worker_lost", message) from None


def _call(files: FolderStore, module: str, name: str, shared: bytes, item: bytes) -> bytes:
    importlib.import_module(module)  # which registers the step
    step, executor = STEPS[name], Executor(lambda _: files)
    types = annotations_of(step)
    return encode(step.function(executor, decode(shared, types.shared), decode(item, types.item)), types.output)


def _prepare_helper() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback
    threading.Thread(target=end_with_parent, daemon=True).start()
    pa.set_cpu_count(1)
    importlib.import_module("app.ingest.pipeline")
