"""Dask distributed, through futures."""

import asyncio
import contextlib
import logging
import operator
import pickle
import queue
import sys
import threading
import types
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import cloudpickle
import distributed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from nanscale.engines.contract import Settings
from nanscale.engines.machine import n_cores, total_memory
from nanscale.engines.process_state import SharedChange, environment_restored_by, ignoring_warnings
from nanscale.engines.remote import (
    SECONDS_BETWEEN_LOOKS,
    ClusterEngine,
    add_up,
    added_on_workers,
    is_crowd,
    out_of_memory,
)
from nanscale.errors import InputError

_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


class DaskEngine(ClusterEngine):
    """Shares are futures, so the scheduler restores them when lost. A pass is one graph."""

    name = "dask"

    def __init__(
        self,
        client: Any,
        settings: Settings,
        owned: contextlib.ExitStack | None = None,
        is_local: bool = False,
    ) -> None:
        super().__init__(settings, owned, is_local)
        self._client = client

    @classmethod
    def local(cls, workers: int | None, settings: Settings) -> "DaskEngine":
        """Start a cluster of single-threaded processes, which listens on loopback only."""
        with contextlib.ExitStack() as owned, _WITHOUT_MAIN_SCRIPT:
            with environment_restored_by(owned):
                cluster = distributed.LocalCluster(
                    n_workers=workers or n_cores(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    scheduler_port=0,
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,  # The budget governs. Dask would pause workers for holding it.
                    silence_logs=logging.CRITICAL,  # A task's error reaches the caller anyway.
                )
            owned.enter_context(cluster)
            client = distributed.Client(cluster, set_as_default=False)
            owned.callback(client.close)
            # s3fs leaves its session open, which every worker would report as it exits.
            client.run(lambda: logging.getLogger("asyncio").setLevel(logging.CRITICAL))
            settings = replace(settings, memory=settings.memory or total_memory() // 2)
            return cls(client, settings, owned.pop_all(), is_local=True)

    @classmethod
    def at(cls, address: str, settings: Settings) -> "DaskEngine":
        """Connect to the running scheduler at `address`."""
        try:
            distributed.comm.get_address_host_port(address, strict=True)
        except ValueError as error:
            raise InputError(
                f"{address} is no scheduler's address. Write it as tcp://HOST:PORT."
            ) from error
        try:
            client = distributed.Client(address, set_as_default=False)
        except OSError as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Start it, or correct the address."
            ) from error
        except TypeError as error:  # How Dask says that it has no certificates.
            raise InputError(
                f"No connection to {address}: {error}. For TLS, set Dask's `distributed.comm.tls` "
                "options, or pass a distributed.Client."
            ) from error
        owned = contextlib.ExitStack()
        owned.callback(client.close)
        return cls(client, settings, owned)

    @classmethod
    def around_task(cls, settings: Settings) -> "DaskEngine":
        """Use the cluster that runs this task, which gives up its thread to others meanwhile."""
        owned = contextlib.ExitStack()
        return cls(owned.enter_context(distributed.worker_client()), settings, owned)

    @property
    def is_on_this_machine(self) -> bool:  # type: ignore[override]
        hosts = (distributed.comm.get_address_host(str(address)) for address in self.workers())
        return all(host in _THIS_MACHINE for host in hosts) or isinstance(
            self._client.cluster, distributed.LocalCluster
        )

    def _workers_now(self) -> list[Hashable]:
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler is closed or lost.")
        threads = self._client.nthreads()
        return [address for address in sorted(threads) for _ in range(threads[address])]

    def _signal_demand(self) -> contextlib.AbstractContextManager[Any]:
        waiting = contextlib.ExitStack()
        waiting.callback(self._client.submit(int, pure=False).release)
        return waiting

    def _run_on_each(self, workers: Sequence[Hashable], task: Callable[[], str]) -> dict[str, str]:
        async def aside() -> str:  # Or the worker would miss its heartbeats meanwhile.
            return await asyncio.to_thread(task)

        faults = self._client.run(aside, workers=workers, on_error="return")
        return {
            worker: fault if isinstance(fault, str) else f"cannot run a task ({fault!r})."
            for worker, fault in faults.items()
            if not isinstance(fault, OSError)
        }

    def capacity(self) -> int:
        self.workers()
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return sum(worker["memory_limit"] or total_memory() // len(workers) for worker in workers)

    def hold(self, shares: Sequence[tuple[Hashable, Any]]) -> Any:
        graph = _Graph()
        keys = [
            graph.add("share", at, pickle.loads, cloudpickle.dumps(each)) for at, each in shares
        ]
        return [(graph.workers[future.key], future) for future in graph.submit(self._client, keys)]

    def sweep(self, task: Callable[[Any], Any], held: Any) -> Sequence[Any]:
        graph, adding = _Graph(), cloudpickle.dumps(add_up)
        sent: Any = cloudpickle.dumps(task)
        if is_crowd(len(held)):
            sent = TaskRef(graph.add("send", held[0][0], bytes, sent))
        keys = [graph.call("pass", worker, sent, TaskRef(share.key)) for worker, share in held]

        def start_sum(group: list[str]) -> str:
            return graph.call("add", graph.workers[group[0]], adding, *map(TaskRef, group))

        return graph.submit(self._client, added_on_workers(keys, start_sum))

    def start(self, worker: Hashable, task: Callable[[], Any]) -> Any:
        graph = _Graph()
        return graph.submit(self._client, [graph.call("task", worker, cloudpickle.dumps(task))])[0]

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        index = {future.key: at for at, future in enumerate(futures)}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        try:
            while index:
                try:
                    batch = [ended.get(timeout=SECONDS_BETWEEN_LOOKS)]
                except queue.Empty:
                    self.workers()  # With all of them gone, Dask itself would wait for ever.
                    continue
                batch += [ended.get() for _ in range(ended.qsize())]
                results = self._gather(batch)
                yield from zip([index.pop(future.key) for future in batch], results, strict=True)
        except distributed.KilledWorker as error:
            raise out_of_memory("Dask") from error
        finally:
            for future in futures:
                future.release()

    def _gather(self, futures: list[Any]) -> list[Any]:
        """A result can die with the last worker before it is fetched, so this wait looks up too."""
        fetched: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def fetch() -> None:
            try:
                fetched.put(self._client.gather(futures))
            except BaseException as error:
                fetched.put(error)

        threading.Thread(target=fetch, daemon=True).start()
        while True:
            try:
                results = fetched.get(timeout=SECONDS_BETWEEN_LOOKS)
            except queue.Empty:
                self.workers()
                continue
            if isinstance(results, BaseException):
                raise results
            return list(results)


class _Graph:
    """Tasks that go to the scheduler in one message, each with the worker that it prefers.

    What is nanscale's travels as bytes. So the scheduler needs no nanscale, and searches nothing
    for collections.
    """

    def __init__(self) -> None:
        self.workers: dict[str, Hashable] = {}
        self._tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex

    def add(self, name: str, worker: Hashable, function: Any, *arguments: Any) -> str:
        """Add a call of a function of Python's own, and give its key."""
        key = f"nanscale-{name}-{self._token}-{len(self._tasks)}"
        self._tasks[key], self.workers[key] = Task(key, function, *arguments), worker
        return key

    def call(self, name: str, worker: Hashable, pickled: Any, *arguments: Any) -> str:
        """Add a call of a pickled function, and give its key."""
        return self.add(name, worker, operator.call, Task(None, pickle.loads, pickled), *arguments)

    def submit(self, client: Any, keys: list[str]) -> list[Any]:
        """Start all tasks, and give the futures of these."""
        preferred = {key: [worker] for key, worker in self.workers.items()}
        wishes = {"workers": preferred.get, "allow_other_workers": True}
        layers = {self._token: MaterializedLayer(self._tasks, annotations=wishes)}
        # Rows in this process's memory have no other way to the workers.
        with ignoring_warnings(message="Sending large graph"):
            return list(client.get(HighLevelGraph(layers, {self._token: set()}), keys, sync=False))


@contextlib.contextmanager
def _without_main_script() -> Iterator[None]:
    """A new process would run the user's script again, and in it start a cluster of its own.

    Workers do not need the script, because cloudpickle sends them whatever it defines.
    """
    script = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


_WITHOUT_MAIN_SCRIPT = SharedChange(_without_main_script)
