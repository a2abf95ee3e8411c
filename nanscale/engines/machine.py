"""What this machine, or the container on it, offers."""

import contextlib
import ctypes
import functools
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def n_cores() -> int:
    """The cores that this process may use."""
    import joblib

    return int(joblib.cpu_count())


@functools.cache
def total_memory() -> int:
    """The bytes that this process may use."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def return_freed_memory() -> None:
    """glibc keeps what its threads have freed, and large arrays that come later cannot use it."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
