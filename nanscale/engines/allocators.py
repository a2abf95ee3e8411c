"""glibc and Arrow keep memory that threads have freed, often more than 100 MB of it."""

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # Of glibc's `mallopt`.
_MIN_ROOMY_BYTES = 2**29  # Under a smaller budget, what the allocators keep would break it.
_THRIFTY_BYTES = 2**20
_GENEROUS_BYTES = 2**25  # The most to which glibc itself raises that size, as it sees large arrays.


def return_freed_memory() -> None:
    """Give the system what can be given now."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if glibc := _glibc():
        glibc.malloc_trim(0)


@contextlib.contextmanager
def allocators_tuned_for(memory: int | None) -> Iterator[None]:
    """Under a small `memory` budget, return large buffers to the system as soon as they are freed.

    That costs time, since the system clears each page that it hands out again. Only the commands
    may call this: it affects the whole process, and glibc never returns to its adaptive defaults.
    """
    if memory is None or memory >= _MIN_ROOMY_BYTES:
        yield
        return
    import pyarrow as pa

    pool = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    _map_from(_THRIFTY_BYTES)
    try:
        yield
    finally:
        _map_from(_GENEROUS_BYTES)
        pa.set_memory_pool(pool)


def _map_from(n_bytes: int) -> None:
    """Buffers of this size get pages of their own, and a heap keeps at most twice that free."""
    if glibc := _glibc():
        glibc.mallopt(_M_MMAP_THRESHOLD, n_bytes)
        glibc.mallopt(_M_TRIM_THRESHOLD, 2 * n_bytes)


def _glibc() -> Any:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "malloc_trim") else None
