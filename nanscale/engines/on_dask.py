"""Dask distributed, through futures."""

import contextlib
import logging
import sys
import types
import uuid
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import cloudpickle
import distributed

from nanscale.engines.contract import Engine
from nanscale.engines.machine import n_cores, total_memory
from nanscale.errors import InputError
from nanscale.sources.block import Block

_SECONDS_FOR_A_WORKER = 600
_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


class DaskEngine(Engine):
    """Held blocks are futures, so the scheduler knows their size and restores them when lost."""

    name = "dask"

    def __init__(
        self,
        client: Any,
        memory: int | None,
        scratch: str | None,
        owned: contextlib.ExitStack | None = None,
    ) -> None:
        super().__init__(memory, scratch)
        self._client, self._owned = client, owned or contextlib.ExitStack()

    @classmethod
    def local(cls, workers: int | None, memory: int | None, scratch: str | None) -> "DaskEngine":
        """On a new cluster of single-threaded processes, which listens on loopback only."""
        with contextlib.ExitStack() as owned, _without_main_script():
            cluster = distributed.LocalCluster(
                n_workers=workers or n_cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # The budget governs. Dask would pause workers for holding it.
                silence_logs=logging.ERROR,
            )
            owned.enter_context(cluster)
            client = distributed.Client(cluster, set_as_default=False)
            owned.callback(client.close)
            return cls(client, memory or total_memory() // 2, scratch, owned.pop_all())

    @classmethod
    def at(cls, address: str, memory: int | None, scratch: str | None) -> "DaskEngine":
        """On the cluster of a running scheduler."""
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
        return cls(client, memory, scratch, owned)

    @property
    def is_on_this_machine(self) -> bool:  # type: ignore[override]
        hosts = (distributed.comm.get_address_host(address) for address in self._client.nthreads())
        return all(host in _THIS_MACHINE for host in hosts) or isinstance(
            self._client.cluster, distributed.LocalCluster
        )

    def workers(self) -> list[Hashable]:
        while not (threads := self._client.nthreads()):
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        return [address for address in sorted(threads) for _ in range(threads[address])]

    def capacity(self) -> int:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return sum(worker["memory_limit"] or total_memory() // len(workers) for worker in workers)

    def hold(self, worker: Hashable, read: Callable[[], list[Block]]) -> Any:
        return self._submit("nanscale-read", worker, read, ())

    def start(self, worker: Hashable, task: Callable[..., Any], held: Sequence[Any] = ()) -> Any:
        return self._submit("nanscale-pass", worker, task, held)

    def _submit(
        self, name: str, worker: Hashable, task: Callable[..., Any], held: Sequence[Any]
    ) -> Any:
        with warnings.catch_warnings():
            # Rows in this process's memory have no other way to the workers.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _run,
                cloudpickle.dumps(task),  # Opaque, or Dask would search it for collections.
                *held,
                key=f"{name}-{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,
            )

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        index = {future.key: at for at, future in enumerate(futures)}
        try:
            for batch in distributed.as_completed(futures, loop=self._client.loop).batches():
                results = self._client.gather(batch)
                yield from zip((index[future.key] for future in batch), results, strict=True)
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        self._owned.close()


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


def _run(task: bytes, *held: list[Block]) -> Any:
    return cloudpickle.loads(task)(*held)
