"""A progress bar on stderr, which appears only once work has lasted a while."""

import contextlib
import logging
import sys
import time
from typing import Any

_SECONDS_UNTIL_BAR = 1.5
_SECONDS_BETWEEN_LINES = 10.0
_log = logging.getLogger("nanscale")


class Progress:
    """Without a terminal or notebook, it logs a line now and then. Without a title, nothing."""

    def __init__(self, title: str | None) -> None:
        self._title, self._step, self._done, self._total = title, "", 0, 0
        self._began = self._logged = time.monotonic()
        self._bar: Any = None
        self._has_screen = title is not None and _has_screen()

    def begin(self, step: str, n_tasks: int) -> None:
        """Start the bar again."""
        self._step, self._done, self._total = step, 0, n_tasks
        self._show()

    def advance(self) -> None:
        """Count a finished task."""
        self._done += 1
        self._show()

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.stop()

    def _show(self) -> None:
        now, text = time.monotonic(), f"{self._title}: {self._step}"
        if self._has_screen and now - self._began > _SECONDS_UNTIL_BAR:
            self._bar = self._bar or _start_bar()
            [task] = self._bar.task_ids
            self._bar.update(task, description=text, completed=self._done, total=self._total + 1e-9)
        elif self._title is not None and now - self._logged > _SECONDS_BETWEEN_LINES:
            self._logged = now
            _log.info(
                "%s, %d of %d tasks, %.0f s", text, self._done, self._total, now - self._began
            )


def _has_screen() -> bool:
    with contextlib.suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
    return False


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, force_jupyter=False, force_terminal=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("")
    bar.start()
    return bar
