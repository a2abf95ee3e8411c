"""A progress bar, on stderr or in a notebook, which appears only once work has lasted a while."""

import contextlib
import html
import logging
import sys
import time
from typing import Any

_SECONDS_UNTIL_BAR = 1.5
_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_REDRAWS = 0.2
_log = logging.getLogger("nanscale")


class Progress:
    """Without a terminal or notebook, it logs a line now and then. Without a title, nothing."""

    def __init__(self, title: str | None) -> None:
        self._title, self._step, self._done, self._total = title, "", 0, 0
        self._began = self._logged = time.monotonic()
        self._bar: _TerminalBar | _NotebookBar | None = None
        self._new_bar = None if title is None else _kind_of_bar()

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
        if self._new_bar and now - self._began > _SECONDS_UNTIL_BAR:
            self._bar = self._bar or self._new_bar()
            self._bar.draw(text, self._done, self._total)
        elif self._title is not None and now - self._logged > _SECONDS_BETWEEN_LINES:
            self._logged = now
            _log.info(
                "%s, %d of %d tasks, %.0f s", text, self._done, self._total, now - self._began
            )


class _TerminalBar:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True, force_jupyter=False, force_terminal=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("")
        self._bar.start()

    def draw(self, text: str, done: int, total: int) -> None:
        self._bar.update(self._task, description=text, completed=done, total=total + 1e-9)

    def stop(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """An output that is replaced in place. It needs no widget extension, and leaves no trace."""

    def __init__(self) -> None:
        from IPython.display import display

        self._output: Any = display({"text/plain": ""}, raw=True, display_id=True)
        self._drawn = -_SECONDS_BETWEEN_REDRAWS

    def draw(self, text: str, done: int, total: int) -> None:
        if time.monotonic() - self._drawn >= _SECONDS_BETWEEN_REDRAWS:
            self._drawn = time.monotonic()
            bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
            self._output.update({"text/html": bar, "text/plain": text}, raw=True)

    def stop(self) -> None:
        self._output.update({"text/plain": ""}, raw=True)


def _kind_of_bar() -> type[_TerminalBar | _NotebookBar] | None:
    if hasattr(getattr(sys.modules.get("IPython"), "get_ipython", object)(), "kernel"):
        return _NotebookBar
    with contextlib.suppress(AttributeError, ValueError):
        return _TerminalBar if sys.stderr.isatty() else None
    return None
