"""How much of the host's memory this process may still take. It needs no JAX."""

from contextlib import suppress
from pathlib import Path

import psutil


def free_host_bytes() -> int:
    """Within a container's limit and the process's own, where there are such."""
    process = psutil.Process()
    free, used = psutil.virtual_memory().available, process.memory_info()
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    with suppress(AttributeError):  # Not every system has these limits.
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, limit - used.vms)
    return free
