"""Temporary changes to state that the whole process shares. They are safe among threads.

A library call must leave its process as it found it. The usual context managers save a value and
restore it, which goes wrong when the blocks of two threads overlap.
"""

import contextlib
import functools
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


class SharedChange:
    """A context manager whose first user makes a change, and whose last user undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, contextlib.ExitStack()
        # Reentrant, because the garbage collector may close a generator that is a user.
        self._lock, self._n_users = threading.RLock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._undo.enter_context(self._change())
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._undo.close()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  It loads a BLAS of its own, and only loaded ones are found.

    return ThreadpoolController().select(user_api="blas")


_ONE_BLAS_THREAD = SharedChange(lambda: _blas().limit(limits=1))


def one_blas_thread() -> AbstractContextManager[None]:
    """Limit BLAS to one thread, since the number of threads changes the last bits of a product."""
    return _ONE_BLAS_THREAD


@contextlib.contextmanager
def ignoring_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore the warnings of a category whose text begins with `message`.

    Unlike `warnings.catch_warnings`, this adds and removes one filter, and leaves the others alone.
    """
    entry = ("ignore", re.compile(re.escape(message)), category, None, 0)
    # Keep this very list: another thread's `catch_warnings` may swap it for a copy meanwhile.
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # After `warnings.resetwarnings`.
            filters.remove(entry)


@contextlib.contextmanager
def environment_restored_by(resources: contextlib.ExitStack) -> Iterator[None]:
    """Have `resources`, when it closes, restore the environment variables that this block sets.

    Dask and Ray set variables in this process for the workers that they start.
    """
    before = dict(os.environ)
    try:
        yield
    finally:
        changed = [name for name, value in dict(os.environ).items() if before.get(name) != value]
        resources.callback(_set_environment, {name: before.get(name) for name in changed})


def _set_environment(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
