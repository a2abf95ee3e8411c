"""`Run`: the passes, notices, progress and checkpoints of one call or one job."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

from nanscale.engines.blocks import Source
from nanscale.engines.passes import Compute, Passes
from nanscale.engines.programs import Pass
from nanscale.engines.progress import Progress, StageDisplay
from nanscale.engines.selection import engine_for
from nanscale.errors import Notice, warn

NoticeHandler = Callable[[str, type[Warning]], None]

_STAGE_TITLES = {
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
_MIN_LOGGED_SECONDS = 10
_log = logging.getLogger("nanscale")


class CheckpointStore(Protocol):
    """Stores the results of passes, so that a job that is run again can skip them."""

    def recall_or_compute(self, stage: str, source: Source, work: Pass, compute: Compute) -> Any:
        """Return the stored result of this pass, or else `compute(work)`, which is then stored."""


class Run:
    """The state of one call or job. Whatever reads rows or gives a notice takes it as an argument.

    A run belongs to one thread, and runs share nothing. It needs closing, by `with`, only if some
    of its passes `keep_for_next`.

    Parameters
    ----------
    on_notice
        Called with the text and category of each new notice. By default, it issues a warning.
        With None, notices are only collected.
    checkpoints
        Where the passes of resumable stages are stored and recalled.

    Attributes
    ----------
    notices : list of str
        The distinct notices so far, in order.
    timings : dict
        The seconds that each finished stage took.
    n_passes : int
        The passes over all rows so far, of any source, whether computed or recalled.
    """

    def __init__(
        self, on_notice: NoticeHandler | None = warn, checkpoints: CheckpointStore | None = None
    ) -> None:
        self.notices: list[str] = []
        self.timings: dict[str, float] = {}
        self.n_passes = 0
        self._on_notice, self._checkpoints = on_notice, checkpoints
        self._display = StageDisplay()
        self._resumable_stage: str | None = None
        self._open: list[Passes] = []
        self._kept: Passes | None = None
        self._kept_resources = contextlib.ExitStack()  # Closes `_kept` and its engine.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._kept = None
        self._kept_resources.close()

    def notify(self, text: str, category: type[Warning] = Notice) -> None:
        """Give the user a notice, unless this run has given the same one."""
        if text not in self.notices:
            self.notices.append(text)
            if self._on_notice is not None:
                self._on_notice(text, category)

    @contextlib.contextmanager
    def stage(
        self, name: str, *, title: str | None = None, resumable: bool = True
    ) -> Iterator[None]:
        """Time a stage, and show its progress under a `title` in the user's words.

        A resumed job skips the passes that a `resumable` stage had finished, so a stage whose
        passes write anything is not resumable.
        """
        began, title = time.perf_counter(), title or _STAGE_TITLES.get(name, name)
        with self._checkpointed_as(name if resumable else None), self._display.showing(title):
            yield
        self.timings[name] = round(time.perf_counter() - began, 3)
        if self.timings[name] > _MIN_LOGGED_SECONDS:
            _log.info("%s took %.0f s.", title[0].upper() + title[1:], self.timings[name])

    @contextlib.contextmanager
    def passes(
        self, source: Source, title: str, *, keep: bool = True, keep_for_next: bool = False
    ) -> Iterator[Passes]:
        """Open passes over a source, on its engine. If some are open already, they are reused.

        With `keep`, workers cache blocks between passes, which a single pass has no use for. With
        `keep_for_next`, a cache of all blocks outlives the `with` block: the run's next passes
        use it if they are over the same source, and else free it.
        """
        for passes in self._open:
            if passes.source is source:
                yield passes
                return
        progress = Progress(title, self._display)
        with contextlib.closing(progress), contextlib.ExitStack() as resources:
            kept, self._kept = self._kept, None
            if kept is not None and kept.source is source:
                resources.push(self._kept_resources.pop_all())
                passes = kept
                passes.restart(progress)
            else:
                self._kept_resources.close()
                engine = resources.enter_context(engine_for(source.is_lazy))
                passes = Passes(source, engine, progress, keep, self._run_pass)
                resources.callback(passes.close)
            self._open.append(passes)
            try:
                yield passes
            finally:
                self._open.remove(passes)
            source.check_unchanged()
            if keep_for_next and passes.keeps_all_blocks:
                self._kept_resources.close()
                self._kept, self._kept_resources = passes, resources.pop_all()

    def as_one_checkpoint(self, source: Source, compute: Callable[[], Any], key: Any) -> Any:
        """Return `compute()`, whose passes write temporary data and so cannot be skipped singly.

        Its result is stored and recalled whole, under `key`.
        """

        def without_checkpoints(_: Any) -> Any:
            with self._checkpointed_as(None):
                return compute()

        return self._recall_or_compute(source, key, without_checkpoints)

    def _run_pass(self, source: Source, work: Pass, compute: Compute) -> Any:
        self.n_passes += 1
        return self._recall_or_compute(source, work, compute)

    def _recall_or_compute(self, source: Source, work: Pass, compute: Compute) -> Any:
        if self._checkpoints is None or self._resumable_stage is None:
            return compute(work)
        return self._checkpoints.recall_or_compute(self._resumable_stage, source, work, compute)

    @contextlib.contextmanager
    def _checkpointed_as(self, stage: str | None) -> Iterator[None]:
        outer, self._resumable_stage = self._resumable_stage, stage
        try:
            yield
        finally:
            self._resumable_stage = outer


def log_notice(text: str, category: type[Warning] = Notice) -> None:
    """Log a notice. The commands use this as `on_notice`."""
    _log.warning("Notice: %s", text)
