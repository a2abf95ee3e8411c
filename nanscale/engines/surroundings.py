"""The cluster that is around this call, if any, and whether the call can use it.

A task must not wait for further tasks, since all workers may be held by tasks that do the same. A
forked child has its parent's clients and pools, but not the threads that serve them.
"""

import contextlib
import os
import sys
import threading
from dataclasses import dataclass
from typing import Any


@dataclass
class _Inherited:
    """What this process has from the one that it was forked from."""

    client: Any = None
    has_ray: bool = False


_inherited = _Inherited()


@dataclass(frozen=True)
class TaskShare:
    """What a cluster has granted to the running task."""

    n_threads: int
    memory: int | None = None  # In bytes, if the cluster says.


def active_client() -> Any:
    """Return Dask's default client, or None if there is none that this process can use."""
    with contextlib.suppress(KeyError, ValueError, AttributeError):
        client = sys.modules["distributed"].default_client()
        return None if client is _inherited.client else client
    return None


def is_ray_running() -> bool:
    """Return whether this process has a connection of its own to Ray."""
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", bool)
    return not _inherited.has_ray and bool(is_initialized())


def dask_worker() -> Any:
    """Return the Dask worker whose task this thread runs, or None."""
    with contextlib.suppress(KeyError, ValueError, AttributeError):
        return sys.modules["distributed"].get_worker()
    return None


def task_share() -> TaskShare | None:
    """Return the share of the Dask or Ray task that is running, or None outside any task."""
    if (worker := dask_worker()) is not None:
        limit = worker.memory_manager.memory_limit
        return TaskShare(1, limit // worker.state.nthreads if limit else None)
    if is_ray_running():
        ray = sys.modules["ray"]
        with contextlib.suppress(AttributeError, AssertionError):  # A driver has no share.
            if (context := ray.get_runtime_context()).worker.mode == ray.WORKER_MODE:
                granted = context.get_assigned_resources()
                memory = int(granted.get("memory", 0)) or None
                return TaskShare(max(int(granted.get("CPU", 1)), 1), memory)
    return None


def _after_fork() -> None:
    """Let lazy results be computed in the child, where Dask would wait for absent threads."""
    _inherited.has_ray |= is_ray_running()
    if (client := active_client()) is not None:
        _inherited.client = client
        sys.modules["dask"].config.set(scheduler="threads")
    threaded: Any = sys.modules.get("dask.threaded")
    if hasattr(threaded, "pools"):
        threaded.default_pool, threaded.pools_lock = None, threading.Lock()
        threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
