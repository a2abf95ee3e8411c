"""What an engine must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from nanscale.errors import InputError, readable_bytes
from nanscale.sources.block import Block
from nanscale.sources.spill import Scratch

# An interpreter alone takes more than this, so no budget forbids buffers up to it.
ALWAYS_ALLOWED_BYTES = 2**27


class Engine(ABC):
    """Runs tasks on workers, and keeps blocks there for as long as their handles live."""

    name: str
    tasks_per_worker = 2
    is_in_process = False
    is_on_this_machine = True

    def __init__(self, memory: int | None, scratch: str | None) -> None:
        self._memory, self._scratch = memory, scratch

    @abstractmethod
    def workers(self) -> list[Hashable]:
        """The places where tasks can run now, each as often as it runs tasks at once."""

    @abstractmethod
    def capacity(self) -> int:
        """The bytes that all workers have."""

    @abstractmethod
    def hold(self, worker: Hashable, read: Callable[[], list[Block]]) -> Any:
        """Start to read blocks, and give their handle. If they are lost, they are read again."""

    @abstractmethod
    def start(self, worker: Hashable, task: Callable[..., Any], held: Sequence[Any] = ()) -> Any:
        """Start `task(*blocks of each handle)`, if possible on `worker`, and give its future."""

    @abstractmethod
    def finish(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The index and result of each future as it ends. A task's error is raised as it was."""

    @abstractmethod
    def close(self) -> None:
        """Stop what this engine started, and nothing else."""

    def __repr__(self) -> str:
        return f"<nanscale engine {self.name}>"

    @property
    def memory(self) -> int:
        """The budget for data and buffers, over all workers."""
        return self.capacity() // 2 if self._memory is None else self._memory

    def require(self, n_bytes: int, what: str, remedy: str) -> None:
        """Refuse work that cannot fit the budget."""
        if n_bytes > max(self.memory, ALWAYS_ALLOWED_BYTES):
            raise InputError(
                f"{what} needs {readable_bytes(n_bytes)}, and the memory limit is "
                f"{readable_bytes(self.memory)}. {remedy}, or raise `memory` (--memory)."
            )

    def new_scratch(self) -> Scratch:
        """A temporary folder that every worker can reach."""
        if self._scratch is None and not self.is_on_this_machine:
            raise InputError(
                "This input needs a temporary store, and the workers are on other machines. "
                "Give `scratch` (--scratch): a folder or URL that they all can reach."
            )
        return Scratch(self._scratch)
