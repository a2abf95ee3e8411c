"""Threads of this process."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from typing import Any

from nanscale.engines.contract import Engine, Settings
from nanscale.engines.machine import n_cores, total_memory
from nanscale.engines.process_state import one_blas_thread


class ThreadEngine(Engine):
    """A pool of threads. They share their memory, so any of them can take any task."""

    name = "threads"
    tasks_per_worker = 16
    is_in_process = True

    def __init__(self, workers: int | None = None, settings: Settings | None = None) -> None:
        super().__init__(settings or Settings())
        self._n_threads = workers or n_cores()
        self._pool = ThreadPoolExecutor(self._n_threads, thread_name_prefix="nanscale")

    def workers(self) -> list[Hashable]:
        return list(range(self._n_threads))

    def capacity(self) -> int:
        return total_memory()

    def hold(self, shares: Sequence[tuple[Hashable, Any]]) -> Any:
        turns = threading.Semaphore(len({worker for worker, _ in shares}))  # The budget's limit.
        return turns, [share for _, share in shares]

    def sweep(self, task: Callable[[Any], Any], held: Any) -> Sequence[Any]:
        turns, shares = held
        return [functools.partial(_in_turn, turns, task, share) for share in shares]

    def start(self, worker: Hashable, task: Callable[[], Any]) -> Any:
        return task

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if len(futures) == 1 or self._n_threads == 1:
            with one_blas_thread():
                yield from enumerate(run() for run in futures)
            return
        with one_blas_thread():
            running: dict[Future[Any], int] = {
                self._pool.submit(run): at for at, run in enumerate(futures)
            }
            try:
                for future in as_completed(running):
                    yield running.pop(future), future.result()
            finally:
                wait([future for future in running if not future.cancel()])

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _in_turn(turns: threading.Semaphore, task: Callable[[Any], Any], share: Any) -> Any:
    with turns:
        return task(share)
