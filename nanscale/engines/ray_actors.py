"""The actors that are nanscale's workers on Ray."""

import threading
import weakref
from collections.abc import Collection
from typing import Any

import cloudpickle
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nanscale.engines.allocators import return_freed_memory
from nanscale.engines.remote import add_up

_SECONDS_TO_LINGER = 60

# All of this process's, by Ray job and worker. Ray ends an actor when its last handle goes.
_living: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


class ShareKeeper:
    """The actor. Tasks come as pickles, and results go as pickles."""

    def __init__(self) -> None:
        self._shares: dict[str, Any] = {}

    def run(self, task: bytes) -> bytes:
        return cloudpickle.dumps(cloudpickle.loads(task)())

    def run_on_share(self, task: bytes, key: str, stored: list[Any]) -> bytes:
        if key not in self._shares:
            self._shares[key] = ray.get(stored[0])
        return cloudpickle.dumps(cloudpickle.loads(task)(self._shares[key]))

    def add(self, *results: bytes) -> bytes:
        return cloudpickle.dumps(add_up(*map(cloudpickle.loads, results)))

    def forget(self, key: str) -> None:
        self._shares.pop(key, None)
        return_freed_memory()


class Actors:
    """Those that one engine uses. A new one takes seconds to start, so engines share them.

    They ask for no resources. Ray then places them only where there is a CPU, and reserves none,
    so that an idle actor stands in no task's way.
    """

    def __init__(self) -> None:
        self._job = ray.get_runtime_context().get_job_id()
        self._class: Any = ray.remote(ShareKeeper)
        self._used: dict[Any, Any] = {}

    def at(self, worker: Any) -> Any:
        """The worker's actor. If its node has gone, a new one starts on another."""
        if (actor := self.existing(worker)) is None:
            on_its_node = NodeAffinitySchedulingStrategy(worker[0], soft=True)
            actor = self._class.options(scheduling_strategy=on_its_node).remote()
        _living[self._job, worker] = self._used[worker] = actor
        return actor

    def existing(self, worker: Any) -> Any:
        """The worker's actor, or None."""
        return _living.get((self._job, worker))

    def give_up(self, worker: Any, actor: Any) -> None:
        """This actor has died, or cannot be reached."""
        if self.existing(worker) is actor:
            del _living[self._job, worker]

    def dismiss(self, but: Collection[Any] = ()) -> None:
        """Let them end, unless another engine uses them."""
        self._used = {worker: self._used[worker] for worker in self._used.keys() & but}

    def linger(self) -> None:
        """`dismiss` after a while, in case more work follows."""
        timer = threading.Timer(_SECONDS_TO_LINGER, self.dismiss)
        timer.daemon = True
        timer.start()
