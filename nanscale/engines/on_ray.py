"""Ray, through its own tasks and object store."""

import contextlib
import logging
import os
import socket
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np
import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nanscale.engines.cluster import SECONDS_BETWEEN_LOOKS, ClusterEngine
from nanscale.engines.contract import Settings
from nanscale.engines.machine import largest_object_store, n_cores, total_memory
from nanscale.errors import InputError
from nanscale.sources.block import Block

_SMALLEST_OBJECT_STORE = 2**28
_SECONDS_FOR_HINTS = 10


@dataclass
class _Held:
    """Blocks in the object store, which cannot change there. So their hints travel apart."""

    blocks: Any
    hints: list[Any] = field(default_factory=list)  # In a list, Ray leaves a reference unresolved.

    def take_hints(self) -> list[Any]:
        """Once their task ends they are freed, so that the next task can reuse their memory."""
        hints, self.hints = self.hints, []
        return hints


@dataclass(frozen=True)
class _Future:
    """A task's result, and the hints that it and the tasks before it leave for their blocks."""

    result: Any
    hints: list[tuple[_Held, Any]]


class RayEngine(ClusterEngine):
    """Held blocks are objects, which tasks on their node read without a copy.

    Ray makes every array that it carries read-only. So tasks, results and hints travel as pickles:
    their arrays can be changed, and suit the kernels that are compiled already, as on any engine.
    """

    name = "ray"

    def __init__(
        self, settings: Settings, owned: contextlib.ExitStack | None = None, is_local: bool = False
    ) -> None:
        super().__init__(settings, owned, is_local)
        self._read, self._add = ray.remote(_read), ray.remote(_add)
        self._run = ray.remote(num_returns=2)(_run)

    @classmethod
    def local(cls, workers: int | None, settings: Settings) -> "RayEngine":
        """On a new Ray on this machine."""
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        most = largest_object_store()
        memory = settings.memory or min(total_memory() // 4, most)
        ray.init(
            address="local",
            num_cpus=workers or n_cores(),
            object_store_memory=max(min(memory, most), _SMALLEST_OBJECT_STORE),
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
        return cls(replace(settings, memory=memory), _shutting_down(), is_local=True)

    @classmethod
    def at(cls, address: str, settings: Settings) -> "RayEngine":
        """On a running cluster."""
        if ray.is_initialized():
            raise InputError('This process is connected to a Ray already. Use the engine "ray".')
        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, ImportError) as error:
            raise InputError(f"No connection to Ray at {address}: {error}") from error
        return cls(settings, _shutting_down())

    @property
    def is_on_this_machine(self) -> bool:  # type: ignore[override]
        self.workers()
        return all(node["NodeManagerHostname"] == socket.gethostname() for node in _nodes())

    def _workers_now(self) -> list[Hashable]:
        cores = sorted((node["NodeID"], int(node["Resources"]["CPU"])) for node in _nodes())
        return [node for node, count in cores for _ in range(count)]

    def _signal_demand(self) -> contextlib.AbstractContextManager[Any]:
        waiting = contextlib.ExitStack()
        waiting.callback(ray.cancel, ray.remote(lambda: None).remote())
        return waiting

    def _run_on_each(self, workers: Sequence[Hashable], task: Callable[[], str]) -> dict[str, str]:
        remote_task, faults = ray.remote(task), {}
        asked = {
            f"{node['NodeManagerAddress']} (node {node['NodeID'][:8]})": remote_task.options(
                num_cpus=0,  # It need not queue behind the work of others.
                scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
            ).remote()
            for node in _nodes()
            if node["NodeID"] in workers
        }
        for name, reference in asked.items():
            try:
                faults[name] = ray.get(reference)
            except RayTaskError as error:
                faults[name] = f"cannot run a task ({_first_cause(error)!r})."
            except RayError:  # The node has gone.
                continue
        return faults

    def capacity(self) -> int:
        self.workers()
        return int(sum(node["Resources"].get("object_store_memory", 0) for node in _nodes()))

    def hold(self, worker: Hashable, read: Callable[[], list[Any]]) -> Any:
        return _Held(_on(worker, self._read).remote(read))

    def send(self, worker: Hashable, task: Callable[..., Any]) -> Any:
        return ray.put(cloudpickle.dumps(task))

    def start(self, worker: Hashable, task: Callable[..., Any], held: Sequence[Any] = ()) -> Any:
        earlier, blocks = held[0].take_hints() if held else [], [part.blocks for part in held]
        sent = task if isinstance(task, ray.ObjectRef) else cloudpickle.dumps(task)
        result, hints = _on(worker, self._run).remote(sent, earlier, *blocks)
        return _Future(result, [(held[0], hints)] if held else [])

    def combine(self, worker: Hashable, task: Callable[..., Any], futures: Sequence[Any]) -> Any:
        result = _on(worker, self._add).remote(task, *(future.result for future in futures))
        return _Future(result, [hints for future in futures for hints in future.hints])

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        running = {future.result: at for at, future in enumerate(futures)}
        try:
            while running:
                ended, _ = ray.wait(list(running), timeout=SECONDS_BETWEEN_LOOKS)
                if not ended:
                    self.workers()  # With all of them gone, Ray itself would wait for ever.
                for reference in ended:
                    yield running.pop(reference), cloudpickle.loads(ray.get(reference))
        except RayTaskError as error:
            raise _first_cause(error) from error
        finally:
            for reference in running:
                ray.cancel(reference)
        left = [hints for future in futures for hints in future.hints]
        with contextlib.suppress(RayError):
            all_hints = ray.get([hints for _, hints in left], timeout=_SECONDS_FOR_HINTS)
            for (held, _), hints in zip(left, all_hints, strict=True):
                held.hints = hints


def _shutting_down() -> contextlib.ExitStack:
    owned = contextlib.ExitStack()
    owned.callback(ray.shutdown)
    return owned


def _nodes() -> list[dict[str, Any]]:
    """Those that run tasks."""
    return [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) >= 1]


def _on(node: Hashable, function: Any) -> Any:
    return function.options(
        scheduling_strategy=NodeAffinitySchedulingStrategy(str(node), soft=True)
    )


def _first_cause(error: BaseException) -> BaseException:
    while isinstance(error, RayTaskError):
        error = error.cause
    return error


def _read(read: Callable[[], list[Any]]) -> list[Any]:
    return read()


def _add(task: Callable[..., Any], *results: bytes) -> bytes:
    return cloudpickle.dumps(task(*map(cloudpickle.loads, results)))


def _run(task: bytes, hints: list[Any], *held: list[Any]) -> tuple[bytes, list[Any]]:
    """The worker owns the hints that it stores, so Ray never replays old passes to restore them."""
    kept = [item.hints.kept for items in held for item in items if isinstance(item, Block)]
    if hints:
        with contextlib.suppress(RayError):
            pickled, buffers = ray.get(hints[0], timeout=_SECONDS_FOR_HINTS)
            earlier = cloudpickle.loads(pickled, buffers=[buffer.copy() for buffer in buffers])
            for into, hints_of_block in zip(kept, earlier, strict=True):
                into.update(hints_of_block)
    result = cloudpickle.dumps(cloudpickle.loads(task)(*held))
    if not any(kept):
        return result, []
    apart: list[Any] = []  # Hints are as many as the rows, so their arrays are copied only once.
    pickled = cloudpickle.dumps(kept, buffer_callback=apart.append)
    return result, [ray.put((pickled, [np.frombuffer(buffer.raw(), np.uint8) for buffer in apart]))]
