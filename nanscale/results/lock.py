"""Allow one job at a time on an output folder. The lock of a killed job lapses."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from itertools import count

import filelock

from nanscale.errors import InputError
from nanscale.results.path import ResultPath, retried

LEASE_SECONDS = 30.0
_RENEWALS_IN_A_LEASE = 6
_log = logging.getLogger("nanscale")


class FolderBusy(InputError):
    def __init__(self, output: ResultPath) -> None:
        super().__init__(
            f"Another nanscale job is writing {output}. Wait for it, or choose another output."
        )


@contextlib.contextmanager
def locked(file: ResultPath, output: ResultPath) -> Iterator[Callable[[], bool]]:
    """Hold the lock `file`, and yield a function that says whether it is still held."""
    with (_on_disk if file.is_local else _leased)(file, output) as is_held:
        yield is_held


@contextlib.contextmanager
def _on_disk(file: ResultPath, output: ResultPath) -> Iterator[Callable[[], bool]]:
    lock = filelock.FileLock(file.path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FolderBusy(output) from None
    try:
        yield lambda: True
    finally:
        with contextlib.suppress(OSError):
            file.remove()
        lock.release()


@contextlib.contextmanager
def _leased(file: ResultPath, output: ResultPath) -> Iterator[Callable[[], bool]]:
    """Hold a lease in object storage, which has no locks.

    The holder keeps rewriting the file, so that others see that it is alive without trusting a
    clock.
    """
    owner, ended = uuid.uuid4().hex, threading.Event()
    _clear_if_abandoned(file, output)

    def is_held() -> bool:
        return (_content(file) or b"").startswith(owner.encode())

    try:
        retried(file.filesystem.pipe_file)(file.path, owner.encode(), mode="create")
    except FileExistsError:
        if not is_held():  # Otherwise a first try made it, and only the reply was lost.
            raise FolderBusy(output) from None

    def renew() -> None:
        for number in count():
            if ended.wait(LEASE_SECONDS / _RENEWALS_IN_A_LEASE):
                return
            with contextlib.suppress(Exception):  # The next renewal may succeed.
                if is_held():
                    file.write_text(f"{owner} {number}")

    renewing = threading.Thread(target=renew, name="nanscale-lease", daemon=True)
    renewing.start()
    try:
        yield is_held
    finally:
        ended.set()
        renewing.join()
        with contextlib.suppress(Exception):  # It lapses by itself.
            if is_held():
                file.remove()


def _clear_if_abandoned(file: ResultPath, output: ResultPath) -> None:
    """Remove a lease that is not renewed in time. Raise `FolderBusy` if it is renewed."""
    if (first := _content(file)) is None:
        return
    _log.info("%s is locked. Watching for up to %g s whether its job lives.", output, LEASE_SECONDS)
    for _ in range(2 * _RENEWALS_IN_A_LEASE):
        time.sleep(LEASE_SECONDS / (2 * _RENEWALS_IN_A_LEASE))
        if (now := _content(file)) is None:
            return
        if now != first:
            raise FolderBusy(output)
    file.remove()


def _content(file: ResultPath) -> bytes | None:
    """Return None if there is no lease. An empty one is a lease whose writing was cut short."""
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None
