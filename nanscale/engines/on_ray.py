"""Ray, through an actor for each CPU."""

import contextlib
import logging
import os
import socket
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nanscale.engines.contract import Settings
from nanscale.engines.machine import largest_object_store, n_cores, total_memory
from nanscale.engines.process_state import environment_restored_by
from nanscale.engines.ray_actors import Actors
from nanscale.engines.remote import (
    SECONDS_BETWEEN_LOOKS,
    ClusterEngine,
    add_up,
    added_on_workers,
    is_crowd,
    out_of_memory,
)
from nanscale.errors import InputError

_SMALLEST_OBJECT_STORE = 2**28
_MOST_TRIES = 4


@dataclass(frozen=True)
class _RemoteCall:
    """A call of an actor's method, with what it takes to make up for its loss."""

    result: Any
    worker: Hashable
    actor: Any
    method: str
    arguments: tuple[Any, ...]
    summands: Sequence["_RemoteCall"] = ()
    n_tries: int = 1


class RayEngine(ClusterEngine):
    """A worker is an actor, named by its node and a number. Blocks and hints stay in its memory.

    Ray makes every array that it carries read-only. So tasks and results travel as pickles: their
    arrays can be changed, and suit the kernels that are compiled already, as on any engine.
    """

    name = "ray"

    def __init__(
        self, settings: Settings, owned: contextlib.ExitStack | None = None, is_local: bool = False
    ) -> None:
        super().__init__(settings, owned, is_local)
        self._actors = Actors()
        self._owned.callback(self._actors.linger if owned is None else self._actors.dismiss)

    @classmethod
    def local(cls, workers: int | None, settings: Settings) -> "RayEngine":
        """Start Ray on this machine."""
        memory = settings.memory or total_memory() // 2
        # The store carries only messages, and rows from this process's memory.
        store = min(memory // 2, total_memory() // 4, largest_object_store())
        owned = _connect(
            "local",
            {"RAY_USAGE_STATS_ENABLED": "0"},
            num_cpus=workers or n_cores(),
            object_store_memory=max(store, _SMALLEST_OBJECT_STORE),
            include_dashboard=False,
        )
        return cls(replace(settings, memory=memory), owned, is_local=True)

    @classmethod
    def at(cls, address: str, settings: Settings) -> "RayEngine":
        """Connect to the running Ray cluster at `address`."""
        if ray.is_initialized():
            raise InputError('This process is connected to a Ray already. Use the engine "ray".')
        try:
            owned = _connect(address, {})
        except (ConnectionError, ValueError, ImportError) as error:
            raise InputError(f"No connection to Ray at {address}: {error}") from error
        return cls(settings, owned)

    @property
    def is_on_this_machine(self) -> bool:  # type: ignore[override]
        self.workers()
        return all(node["NodeManagerHostname"] == socket.gethostname() for node in _nodes())

    def _workers_now(self) -> list[Hashable]:
        cores = sorted((node["NodeID"], int(node["Resources"]["CPU"])) for node in _nodes())
        return [(node, number) for node, count in cores for number in range(count)]

    def _signal_demand(self) -> contextlib.AbstractContextManager[Any]:
        waiting = contextlib.ExitStack()
        waiting.callback(ray.cancel, ray.remote(lambda: None).remote())
        return waiting

    def _run_on_each(self, workers: Sequence[Any], task: Callable[[], str]) -> dict[str, str]:
        remote_task, faults = ray.remote(task), {}
        nodes = {worker[0] for worker in workers}
        asked = {
            f"{node['NodeManagerAddress']} (node {node['NodeID'][:8]})": remote_task.options(
                num_cpus=0,  # It need not queue behind the work of others.
                scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
            ).remote()
            for node in _nodes()
            if node["NodeID"] in nodes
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
        return int(sum(node["Resources"].get("memory", 0) for node in _nodes()))

    def hold(self, shares: Sequence[tuple[Hashable, Any]]) -> Any:
        self._actors.dismiss(but=self.workers())
        # In a list, Ray leaves a reference alone. So only an actor that lacks its share fetches it.
        return [(worker, uuid.uuid4().hex, [ray.put(share)]) for worker, share in shares]

    def sweep(self, task: Callable[[Any], Any], held: Any) -> Sequence[Any]:
        pickled = cloudpickle.dumps(task)
        sent = ray.put(pickled) if is_crowd(len(held)) else pickled
        calls = [self._call(worker, "run_on_share", sent, *share) for worker, *share in held]

        def start_sum(group: list[_RemoteCall]) -> _RemoteCall:
            call = self._call(group[0].worker, "add", *(each.result for each in group))
            return replace(call, summands=group)

        return added_on_workers(calls, start_sum)

    def release(self, held: Any) -> None:
        for worker, key, _ in held if ray.is_initialized() else ():
            if (actor := self._actors.existing(worker)) is not None:
                actor.forget.remote(key)

    def start(self, worker: Hashable, task: Callable[[], Any]) -> Any:
        return self._call(worker, "run", cloudpickle.dumps(task))

    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield (position, result) as tasks end. If a remote sum fails, add its terms here."""
        running: dict[Any, tuple[_RemoteCall, int, tuple[int, ...]]] = {
            call.result: (call, at, ()) for at, call in enumerate(futures)
        }
        arrived: dict[int, dict[tuple[int, ...], Any]] = defaultdict(dict)
        n_awaited = [1] * len(futures)
        try:
            while running:
                result = self._next_to_end(list(running))
                call, at, path = running.pop(result)
                try:
                    arrived[at][path] = cloudpickle.loads(ray.get(result))
                except RayError as error:
                    for nth, each in enumerate(call.summands or [self._again(call, error)]):
                        running[each.result] = each, at, (*path, nth)
                        n_awaited[at] += 1
                n_awaited[at] -= 1
                if not n_awaited[at]:
                    yield at, add_up(*(part for _, part in sorted(arrived.pop(at).items())))
        finally:
            for result in running:
                with contextlib.suppress(RayError, ValueError):  # Its actor has gone.
                    ray.cancel(result)

    def _call(self, worker: Hashable, method: str, *arguments: Any) -> _RemoteCall:
        actor = self._actors.at(worker)
        return _RemoteCall(
            getattr(actor, method).remote(*arguments), worker, actor, method, arguments
        )

    def _again(self, call: _RemoteCall, error: RayError) -> _RemoteCall:
        """Retry a failed call on a new actor, or raise if the error is the task's own."""
        if isinstance(error, RayTaskError):
            raise _first_cause(error) from error
        if call.n_tries == _MOST_TRIES:
            raise out_of_memory("Ray") from error
        self._actors.give_up(call.worker, call.actor)
        again = self._call(call.worker, call.method, *call.arguments)
        return replace(again, n_tries=call.n_tries + 1)

    def _next_to_end(self, results: list[Any]) -> Any:
        while not (ended := ray.wait(results, timeout=SECONDS_BETWEEN_LOOKS)[0]):
            self.workers()  # With all of them gone, Ray itself would wait for ever.
        return ended[0]


def _connect(address: str, variables: dict[str, str], **options: Any) -> contextlib.ExitStack:
    """Call `ray.init` with these environment variables, and return what undoes both."""
    with contextlib.ExitStack() as owned:
        with environment_restored_by(owned):
            os.environ.update(variables)
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)
        owned.callback(ray.shutdown)
        return owned.pop_all()


def _nodes() -> list[dict[str, Any]]:
    """Return the live nodes that have a CPU to run tasks on."""
    return [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) >= 1]


def _first_cause(error: BaseException) -> BaseException:
    while isinstance(error, RayTaskError):
        error = error.cause
    return error
