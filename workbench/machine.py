"""How much more memory this process may take."""

import sys
from contextlib import suppress
from pathlib import Path


def free_bytes() -> float:
    """Return the least of what the machine, the container and the process's limit have left."""
    import psutil

    free, used = [float(psutil.virtual_memory().available)], psutil.Process().memory_info()
    with suppress(OSError, ValueError, KeyError):
        group = Path("/sys/fs/cgroup")
        figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        free.append(float((group / "memory.max").read_text()) - float(figures["anon"]))
    if sys.platform != "win32":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - taken)
    return max(0.0, min(free))
