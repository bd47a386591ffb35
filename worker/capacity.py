"""How many worker processes this machine, or its container, can bear, and what share of it they take."""

import math
import os
from contextlib import suppress
from pathlib import Path

from worker.loop import NICENESS

BYTES_A_PROCESS = 2**30
MEMORY_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# The files that hold the CPU quota and its period, in versions 2 and 1 of cgroups.
CPU_QUOTAS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
CGROUP = Path("/sys/fs/cgroup")


def cpu_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in CPU_QUOTAS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = (int(word) for name in names for word in (CGROUP / name).read_text().split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def default_concurrency() -> int:
    """Allow a process for each core that affinity and the CPU quota grant, but no more than one for each GiB."""
    processes = cpu_count()
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            processes = min(processes, int(path.read_text()) // BYTES_A_PROCESS)
    return max(processes, 1)


def yield_to_other_sessions() -> None:
    """Linux may share the cores out by session first, and then a process's own priority counts only within that."""
    if os.getsid(0) == os.getpid():  # else the session is someone's shell
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(NICENESS))
