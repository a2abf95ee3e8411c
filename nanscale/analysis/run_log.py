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
from nanscale.engines.progress import named_stage
from nanscale.errors import Notice

Resuming = Callable[[str], contextlib.AbstractContextManager[None]]

_TITLES = {
    "open": "reading the input",
    "scale": "scaling the columns",
    "fit": "finding the clusters",
    "plan": "looking for rules",
    "label": "labelling the rows",
    "write": "writing the labels",
    "describe": "describing the clusters",
    "rank": "ranking the columns",
    "table": "writing the labels table",
    "report": "drawing the report",
}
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
    def stage(
        self, name: str, *, title: str | None = None, resumable: bool = True
    ) -> Iterator[None]:
        """Time a stage, and show its progress under a `title` in the user's words.

        A rerun skips its finished passes, so say if they write anything.
        """
        began, title = time.perf_counter(), title or _TITLES.get(name, name)
        resuming = self.resuming(name) if resumable and self.resuming else journalling(None)
        with resuming, named_stage(title):
            yield
        self.timings[name] = round(time.perf_counter() - began, 3)
        if self.timings[name] > _SECONDS_WORTH_A_LINE:
            _log.info("%s took %.0f s.", title[0].upper() + title[1:], self.timings[name])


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
