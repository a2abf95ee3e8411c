"""What Dask and Ray share: workers in other processes, which come and go, and may lack things."""

import contextlib
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from operator import add
from typing import Any, TypeVar

from nanscale.engines import checks
from nanscale.engines.blocks import Source
from nanscale.engines.contract import Engine, Settings

SECONDS_BETWEEN_LOOKS = 5.0  # At the workers, while no task ends.
_FAN_IN = 16  # The most results that one process adds.
_Pending = TypeVar("_Pending")
_log = logging.getLogger("nanscale")


class ClusterEngine(Engine):
    """Each worker is examined before its first task, unless this process started them all."""

    def __init__(
        self, settings: Settings, owned: contextlib.ExitStack | None = None, is_local: bool = False
    ) -> None:
        super().__init__(settings)
        self._owned, self._is_local = owned or contextlib.ExitStack(), is_local
        self._requirements = [checks.INSTALLATION]
        self._examined: set[Hashable] = set()
        self._have_read: tuple[str, set[Hashable]] = ("", set())  # Of the latest input.

    @abstractmethod
    def _workers_now(self) -> list[Hashable]:
        """Like `workers`, but at once."""

    @abstractmethod
    def _signal_demand(self) -> contextlib.AbstractContextManager[Any]:
        """Keep a task waiting, which makes a cluster that scales itself grow."""

    @abstractmethod
    def _run_on_each(self, workers: Sequence[Hashable], task: Callable[[], str]) -> dict[str, str]:
        """The result on each of exactly these workers, by its name. A lost one gives none."""

    def workers(self) -> list[Hashable]:
        present = self._workers_now() or self._await_workers()
        self._examine(set(present) - self._examined, self._requirements)
        self._examined = set(present)
        return present

    def require_folder(self, filesystem: Any, path: str, what: str, lasting: bool = False) -> None:
        requirement = checks.shared_folder(filesystem, path, what)
        self._examine(set(self.workers()), [requirement])
        self._requirements += [requirement] * lasting

    def require_source(self, source: Source) -> None:
        if self._is_local or not source.is_lazy or not (fingerprint := source.fingerprint()):
            return
        known = self._have_read[1] if self._have_read[0] == fingerprint else set()
        if unknown := self._examined - known:
            try:
                self._examine(unknown, [checks.same_files(source, fingerprint)])
            except checks.UnfitWorkers:  # Each may have a copy, whose files bear other dates.
                self._examine(unknown, [checks.same_rows(source)])
        self._have_read = fingerprint, set(self._examined)

    def close(self) -> None:
        self._owned.close()

    def _examine(self, workers: set[Hashable], requirements: Sequence[checks.Requirement]) -> None:
        if workers and not self._is_local:
            checks.raise_on_faults(
                self._run_on_each(list(workers), checks.fault_finder(requirements))
            )

    def _await_workers(self) -> list[Hashable]:
        limit, began = self.settings.wait, time.monotonic()
        _log.info("The cluster has no worker. Waiting for one, for up to %g s.", limit)
        with self._signal_demand():
            while not (present := self._workers_now()):
                if time.monotonic() - began > limit:
                    raise TimeoutError(
                        f"The cluster has had no worker for {limit:g} s. Look at its logs and "
                        "quota, or allow more time with `wait` (--wait)."
                    )
                time.sleep(0.2)
        return present


def added_on_workers(
    results: list[_Pending], start_sum: Callable[[list[_Pending]], _Pending]
) -> list[_Pending]:
    """Have neighbours summed, level by level, until few enough are left for the driver."""
    while len(results) > _FAN_IN:
        step = min(_FAN_IN, -(-len(results) // _FAN_IN))
        groups = (results[first : first + step] for first in range(0, len(results), step))
        results = [start_sum(group) if len(group) > 1 else group[0] for group in groups]
    return results


def is_crowd(n_tasks: int) -> bool:
    """Whether a task is better sent once, for the workers to fetch from one another."""
    return n_tasks > _FAN_IN


def add_up(*results: Any) -> Any:
    """Add the results from left to right."""
    return reduce(add, results)


def out_of_memory(engine: str) -> RuntimeError:
    """The error for a task that outlives none of its tries."""
    return RuntimeError(
        f"Several {engine} workers died on one task, as they do when they run out of memory. "
        "Lower `memory` (--memory), or look at the cluster's logs."
    )
