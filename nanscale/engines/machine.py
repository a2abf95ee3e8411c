"""What this machine, or the container on it, offers."""

import contextlib
import functools
import shutil
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_RAY_ON_MACOS = 2**31
_RAY_ON_DISK = 10**10  # Where /dev/shm is too small, Ray maps a temporary file.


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


def largest_object_store() -> int:
    """The bytes that a new Ray may have for its objects. Beyond its own caps, it will not start."""
    most = total_memory() // 2
    if sys.platform == "darwin":
        return min(most, _RAY_ON_MACOS)
    if sys.platform == "linux":
        shared = int(0.95 * shutil.disk_usage("/dev/shm").free)  # Ray's own margin.
        return min(most, max(shared, _RAY_ON_DISK))
    return most
