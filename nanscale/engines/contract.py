"""What an engine must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any

from nanscale.engines.blocks import Source
from nanscale.engines.spill import Scratch
from nanscale.errors import InputError, readable_bytes

# An interpreter alone takes more than this, so no budget forbids buffers up to it.
ALWAYS_ALLOWED_BYTES = 2**27
_TASKS_IN_A_WAVE = 16  # For each worker.


@dataclass(frozen=True)
class Settings:
    """The options of `nanscale.engine` that every engine takes."""

    memory: int | None = None
    scratch: str | None = None
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)  # Of `scratch`.
    wait: float = 600
    scratch_tag: str = ""  # In the names of temporary stores, so that a later run can find them.
    spare: str | None = None  # Stands in for `scratch` where workers are on other machines.


class Engine(ABC):
    """Runs tasks on workers, and keeps their shares of the blocks there."""

    name: str
    tasks_per_worker = 1  # In a pass.
    is_in_process = False
    is_on_this_machine = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def workers(self) -> list[Hashable]:
        """The workers that can run tasks now, each as often as it runs tasks at once."""

    @abstractmethod
    def capacity(self) -> int:
        """The bytes that all workers have."""

    @abstractmethod
    def hold(self, shares: Sequence[tuple[Hashable, Any]]) -> Any:
        """Put each share on its worker, and give one handle. A lost one is put somewhere anew."""

    @abstractmethod
    def sweep(self, task: Callable[[Any], Any], held: Any) -> Sequence[Any]:
        """Start `task(share)` for each share, and give the futures in order.

        The results' `+` is associative, and one future may stand for the sum of some neighbours.
        """

    def release(self, held: Any) -> None:  # noqa: B027
        """Let the workers forget the shares, if dropping the handle does not."""

    @abstractmethod
    def start(self, worker: Hashable, task: Callable[[], Any]) -> Any:
        """Start a task that needs no share, if possible on `worker`, and give its future."""

    @abstractmethod
    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The index and result of each future as it ends. A task's error is raised as it was."""

    @abstractmethod
    def close(self) -> None:
        """Stop what this engine started, and nothing else."""

    def map(self, tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        """The results of tasks that need no blocks, in order. Few of either are alive at a time."""
        workers, tasks = self.workers(), iter(tasks)
        while wave := list(islice(tasks, _TASKS_IN_A_WAVE * len(workers))):
            results = dict(self.finish(list(map(self.start, cycle(workers), wave))))
            yield from (results.pop(index) for index in range(len(wave)))

    def __repr__(self) -> str:
        return f"<nanscale engine {self.name}>"

    @property
    def memory(self) -> int:
        """The budget for data and buffers, over all workers."""
        return self.settings.memory or self.capacity() // 2

    def require(self, n_bytes: int, what: str, remedy: str) -> None:
        """Refuse work that cannot fit the budget."""
        if n_bytes > max(self.memory, ALWAYS_ALLOWED_BYTES):
            raise InputError(
                f"{what} needs {readable_bytes(n_bytes)}, and the memory limit is "
                f"{readable_bytes(self.memory)}. {remedy}, or raise `memory` (--memory)."
            )

    def require_source(self, source: Source) -> None:  # noqa: B027
        """Refuse workers that do not see the stored data that this process sees."""

    def require_folder(  # noqa: B027
        self, filesystem: Any, path: str, what: str, lasting: bool = False
    ) -> None:
        """Refuse workers that cannot write in a folder. If `lasting`, those that join later too."""

    def new_scratch(self) -> Scratch:
        """A temporary folder that every worker can reach."""
        settings = self.settings
        root = settings.scratch
        if root is None and not self.is_on_this_machine and (root := settings.spare) is None:
            raise InputError(
                "This input needs a temporary store, and the workers are on other machines. "
                "Give `scratch` (--scratch): a folder or URL that they all can reach."
            )
        scratch = Scratch(root, settings.storage_options, settings.scratch_tag)
        self.require_folder(scratch.filesystem, scratch.path, "`scratch` (--scratch)")
        return scratch
