"""A progress bar, on stderr or in a notebook, which appears only once work has lasted a while."""

import contextlib
import html
import logging
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_SECONDS_UNTIL_BAR = 1.5
_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_REDRAWS = 0.2
_SECONDS_BETWEEN_TICKS = 0.5
_log = logging.getLogger("nanscale")


class StageDisplay:
    """Shows which stage of a run is at work, also while that stage runs no pass."""

    def __init__(self) -> None:
        self.current: _Display | None = None

    @contextlib.contextmanager
    def showing(self, title: str) -> Iterator[None]:
        """Show `title` during the block. An inner stage borrows the bar of the outer one."""
        if (outer := self.current) is not None:
            before, outer.text = outer.text, title
            try:
                yield
            finally:
                outer.text = before
            return
        display, ended = _Display(title), threading.Event()

        def tick() -> None:
            while not ended.wait(_SECONDS_BETWEEN_TICKS):
                display.show()

        self.current, ticker = display, threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()
            self.current = None
            display.close()


class Progress:
    """The progress of some passes. During a `stage`, it shows under the stage's title.

    Without a terminal or notebook, it logs a line now and then. Without a title, it shows nothing.
    """

    def __init__(self, title: str | None, stage: StageDisplay | None = None) -> None:
        self._title, self._stage = title, stage or StageDisplay()
        self._own = None if title is None else _Display(title)
        self._display: _Display | None = None

    def begin(self, step: str, n_tasks: int) -> None:
        """Start the bar again."""
        if self._own is not None:
            self._own.text = f"{self._title}: {step}"
            self._display = self._stage.current or self._own  # Passes may outlast several stages.
            self._display.done, self._display.total = 0, n_tasks
            self._display.show()

    def advance(self) -> None:
        """Count a finished task."""
        if self._display is not None:
            self._display.done += 1
            self._display.show()

    def close(self) -> None:
        """Take the bar away, unless it is the stage's."""
        if self._own is not None:
            self._own.close()


class _Display:
    def __init__(self, text: str) -> None:
        self.text, self.done, self.total = text, 0, 0
        self._began = self._logged = time.monotonic()
        self._bar: _TerminalBar | _NotebookBar | None = None
        self._new_bar, self._lock = _kind_of_bar(), threading.Lock()

    def show(self) -> None:
        with self._lock:
            now, done, total = time.monotonic(), self.done, self.total
            if self._new_bar and now - self._began > _SECONDS_UNTIL_BAR:
                self._bar = self._bar or self._new_bar()
                self._bar.draw(self.text, done, total)
            elif now - self._logged > _SECONDS_BETWEEN_LINES:
                self._logged = now
                share = f", {done / total:.0%} through the rows" if 0 < done < total else ""
                _log.info("%s, %.0f s so far%s", self.text, now - self._began, share)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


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
        self._bar.update(self._task, description=text, completed=done, total=total or None)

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
