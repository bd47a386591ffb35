"""How many worker processes this machine, or its container, can bear."""

from contextlib import suppress
from pathlib import Path

from joblib import cpu_count

BYTES_A_PROCESS = 2**30
MEMORY_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def default_concurrency() -> int:
    """One for each core that affinity and the CPU quota allow, and each GiB that the memory limit does."""
    processes = int(cpu_count())
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            processes = min(processes, int(path.read_text()) // BYTES_A_PROCESS)
    return max(processes, 1)
