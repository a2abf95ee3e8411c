"""What is noted while an analysis runs: its notices, its passes and the times of its stages."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from nanscale.engines.journal import journalling
from nanscale.engines.passes import counting_passes
from nanscale.errors import Notice

Resuming = Callable[[str], contextlib.AbstractContextManager[None]]

_SECONDS_WORTH_A_LINE = 10
_log = logging.getLogger("nanscale")


@dataclass
class RunLog:
    """A job gives `resuming`, inside which the passes of a named stage are stored or recalled."""

    notices: list[str]
    pass_counter: list[int]
    resuming: Resuming | None = None
    timings: dict[str, float] = field(default_factory=dict)

    @contextlib.contextmanager
    def stage(self, name: str, *, resumable: bool = True) -> Iterator[None]:
        """Time a stage. A rerun skips its finished passes, so say if they write anything."""
        began = time.perf_counter()
        with self.resuming(name) if resumable and self.resuming else journalling(None):
            yield
        self.timings[name] = round(time.perf_counter() - began, 3)
        if self.timings[name] > _SECONDS_WORTH_A_LINE:
            _log.info("The stage %s took %.0f s.", name, self.timings[name])


@contextlib.contextmanager
def new_run_log(
    on_notice: Callable[[str], None], resuming: Resuming | None = None
) -> Iterator[RunLog]:
    """A log of all that happens in the block."""
    with collecting_notices(on_notice) as notices, counting_passes() as counter:
        yield RunLog(notices, counter, resuming)


def log_notice(message: str) -> None:
    """The `on_notice` of the commands."""
    _log.warning("Notice: %s", message)


@contextlib.contextmanager
def collecting_notices(on_notice: Callable[[str], None]) -> Iterator[list[str]]:
    """A list that fills with the block's notices, each once. `on_notice` has each as it comes."""
    notices: list[str] = []
    show_other = warnings.showwarning

    def show(message: Any, category: Any, *origin: Any) -> None:
        if not issubclass(category, Notice | ConvergenceWarning):
            show_other(message, category, *origin)
        elif str(message) not in notices:
            notices.append(str(message))
            on_notice(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices
