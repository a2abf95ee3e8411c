"""Ray, through its own tasks and object store."""

import contextlib
import logging
import os
import socket
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nanscale.engines.contract import Engine
from nanscale.engines.machine import n_cores, total_memory
from nanscale.errors import InputError
from nanscale.sources.block import Block

_SMALLEST_OBJECT_STORE = 2**28
_SECONDS_FOR_HINTS = 10


@dataclass
class _Held:
    """Blocks in the object store, which cannot change there. So their hints travel apart."""

    blocks: Any
    hints: list[Any] = field(default_factory=list)  # In a list, Ray leaves a reference unresolved.


class RayEngine(Engine):
    """Held blocks are objects, which tasks on their node read without a copy.

    Ray makes every array that it carries read-only. So tasks, results and hints travel as pickles:
    their arrays can be changed, and suit the kernels that are compiled already, as on any engine.
    """

    name = "ray"

    def __init__(self, memory: int | None, scratch: str | None, is_ours: bool = False) -> None:
        super().__init__(memory, scratch)
        self._is_ours = is_ours
        self._read, self._run = ray.remote(_read), ray.remote(_run)

    @classmethod
    def local(cls, workers: int | None, memory: int | None, scratch: str | None) -> "RayEngine":
        """On a new Ray on this machine."""
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        memory = memory or total_memory() // 4
        ray.init(
            address="local",
            num_cpus=workers or n_cores(),
            object_store_memory=max(min(memory, total_memory() // 2), _SMALLEST_OBJECT_STORE),
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
        return cls(memory, scratch, is_ours=True)

    @classmethod
    def at(cls, address: str, memory: int | None, scratch: str | None) -> "RayEngine":
        """On a running cluster."""
        if ray.is_initialized():
            raise InputError('This process is connected to a Ray already. Use the engine "ray".')
        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, ImportError) as error:
            raise InputError(f"No connection to Ray at {address}: {error}") from error
        return cls(memory, scratch, is_ours=True)

    @property
    def is_on_this_machine(self) -> bool:  # type: ignore[override]
        return all(node["NodeManagerHostname"] == socket.gethostname() for node in _nodes())

    def workers(self) -> list[Hashable]:
        cores = sorted((node["NodeID"], int(node["Resources"].get("CPU", 0))) for node in _nodes())
        return [node for node, count in cores for _ in range(count)] or [None]

    def capacity(self) -> int:
        return int(sum(node["Resources"].get("object_store_memory", 0) for node in _nodes()))

    def hold(self, worker: Hashable, read: Callable[[], list[Block]]) -> Any:
        return _Held(_on(worker, self._read).remote(read))

    def start(self, worker: Hashable, task: Callable[..., Any], held: Sequence[Any] = ()) -> Any:
        hints = held[0].hints if held else []
        blocks = [part.blocks for part in held]
        return _on(worker, self._run).remote(cloudpickle.dumps(task), hints, *blocks), held

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        running = {reference: at for at, (reference, _) in enumerate(futures)}
        try:
            while running:
                [reference], _ = ray.wait(list(running))
                at = running.pop(reference)
                result, hints = ray.get(reference)
                if held := futures[at][1]:
                    held[0].hints = hints
                yield at, cloudpickle.loads(result)
        except RayTaskError as error:
            raise _first_cause(error) from error
        finally:
            for reference in running:
                ray.cancel(reference)

    def close(self) -> None:
        if self._is_ours:
            ray.shutdown()


def _nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def _on(node: Hashable, function: Any) -> Any:
    if node is None:  # The cluster has no worker yet. A waiting task makes it grow.
        return function
    return function.options(
        scheduling_strategy=NodeAffinitySchedulingStrategy(str(node), soft=True)
    )


def _first_cause(error: BaseException) -> BaseException:
    while isinstance(error, RayTaskError):
        error = error.cause
    return error


def _read(read: Callable[[], list[Block]]) -> list[Block]:
    return read()


def _run(task: bytes, hints: list[Any], *held: list[Block]) -> tuple[bytes, list[Any]]:
    """The worker owns the hints that it stores, so Ray never replays old passes to restore them."""
    kept = [block.hints.kept for blocks in held for block in blocks]
    if hints:
        with contextlib.suppress(RayError):
            earlier = cloudpickle.loads(ray.get(hints[0], timeout=_SECONDS_FOR_HINTS))
            for into, hints_of_block in zip(kept, earlier, strict=True):
                into.update(hints_of_block)
    result = cloudpickle.dumps(cloudpickle.loads(task)(*held))
    return result, [ray.put(cloudpickle.dumps(kept))] if any(kept) else []
