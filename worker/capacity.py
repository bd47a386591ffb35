"""How many worker processes this machine, or its container, can bear, and what share of it they take."""

import os
from contextlib import suppress
from pathlib import Path

from joblib import cpu_count

from worker.loop import NICENESS

BYTES_A_PROCESS = 2**30
MEMORY_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def default_concurrency() -> int:
    """One for each core that affinity and the CPU quota allow, and each GiB that the memory limit does."""
    processes = int(cpu_count())
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            processes = min(processes, int(path.read_text()) // BYTES_A_PROCESS)
    return max(processes, 1)


def yield_to_other_sessions() -> None:
    """Linux may share the cores out by session first, and then a process's own priority counts only within that."""
    if os.getsid(0) == os.getpid():  # else the session is someone's shell
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(NICENESS))
