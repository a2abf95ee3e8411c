"""The output folder. A result is written as a draft inside it, and moved into place when whole.

    OUT/.nanscale-unfinished/lock, checkpoints/, draft-TAG/, replaced/

A draft that has its summary is the folder's result from then on, however far the move has come:
`finished` reads from it, and the next job on the folder completes the move.
"""

import contextlib
import json
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nanscale.errors import InputError
from nanscale.job.lock import Busy, locked
from nanscale.job.place import Place

SUMMARY = "summary.json"
STORE = "result.zarr"
WORK = ".nanscale-unfinished"
_DRAFT = re.compile(r"draft-([0-9a-f]{12})")


@dataclass(frozen=True)
class Output:
    """A folder that this job alone may write."""

    place: Place
    tag: str  # New in each run, because the workers of a killed one may still be writing.
    abandoned_tags: list[str]
    is_held: Callable[[], bool]

    @property
    def draft(self) -> Place:
        return self.place / WORK / f"draft-{self.tag}"

    @property
    def checkpoints(self) -> Place:
        return self.place / WORK / "checkpoints"

    def intact_summary(self) -> dict[str, Any]:
        """That of the result here, if it still has all its files. Otherwise empty."""
        summary = (self.place / SUMMARY).read_json()
        n_files = _count_files(self.place, _entries(summary))
        return summary if n_files == summary.get("n_files") else {}

    def check_replaceable(self, overwrite: bool) -> None:
        """Raise if the folder holds a result that may not be replaced."""
        if _entries((self.place / SUMMARY).read_json()) and not overwrite:
            raise InputError(
                f"{self.place} holds a result already. Choose another folder, or add --overwrite."
            )

    def commit(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Make the draft the result. Gives the summary as written, with the list of files."""
        names = [name for name in self.draft.names() if not name.startswith(".")]
        summary = summary | {"files": names, "n_files": _count_files(self.draft, names)}
        old = _entries((self.place / SUMMARY).read_json())
        ours = {SUMMARY, *old} if old else set()
        for name in sorted({SUMMARY, *names} & {*self.place.names()} - ours):
            raise InputError(
                f"nanscale did not write {self.place / name}. Move it, or choose another output."
            )
        self.draft.flush()
        if not self.is_held():
            raise Busy(self.place)
        (self.draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
        try:
            _move_in(self.draft, self.place)
        except _Undone as undone:
            (self.draft / SUMMARY).remove()
            raise undone.args[0] from None
        return summary


@contextlib.contextmanager
def claimed(place: Place) -> Iterator[Output]:
    """Lock the folder and mend what a killed job has left. Afterwards only checkpoints remain."""
    work, tag = place / WORK, uuid.uuid4().hex[:12]
    with contextlib.ExitStack() as stack:
        try:
            _refuse_foreign(place)
            stack.enter_context(_kept_if_filled(work))
            is_held = stack.enter_context(locked(work / "lock", place))
            if (whole := _whole_draft(place)) is not None:
                _move_in(whole, place)
            output = Output(place, tag, _remove_drafts(place), is_held)
            stack.callback(_tidy, output)
            output.draft.make_folder()
            (output.draft / ".begun").write_bytes(b"")  # It shows the tag to a later run.
        except InputError:
            raise
        except Exception as error:  # Storage libraries have errors of their own.
            raise InputError(
                f"{place} cannot be written ({getattr(error, 'strerror', None) or error}). "
                "Check the path and your access to it, or choose another output."
            ) from error
        yield output


def finished(place: Place) -> tuple[dict[str, Any], Place]:
    """The summary of the result in a folder, empty if it has none, and the place of its store."""
    if summary := (place / SUMMARY).read_json():
        return summary, place / STORE
    if (draft := _whole_draft(place)) is None:
        return {}, place / STORE
    return (draft / SUMMARY).read_json(), (draft if (draft / STORE).exists() else place) / STORE


def _refuse_foreign(place: Place) -> None:
    names = set(place.names()) - {"lost+found"}  # The root of a new volume has that.
    if names and WORK not in names and not _entries((place / SUMMARY).read_json()):
        raise InputError(
            f"{place} exists, and is not a nanscale result. Choose a new or empty folder."
        )


def _entries(summary: dict[str, Any]) -> list[str]:
    """The names that a summary claims as its result's."""
    versions, names = summary.get("versions"), summary.get("files")
    if not (isinstance(versions, dict) and "nanscale" in versions and isinstance(names, list)):
        return []
    return [name for name in names if isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)]


def _count_files(folder: Place, names: list[str]) -> int:
    return sum(len((folder / name).paths()) for name in names)


def _drafts(place: Place) -> dict[str, Place]:
    matches = map(_DRAFT.fullmatch, (place / WORK).names())
    return {match[1]: place / WORK / match[0] for match in matches if match}


def _whole_draft(place: Place) -> Place | None:
    return next((d for d in _drafts(place).values() if _entries((d / SUMMARY).read_json())), None)


def _remove_drafts(place: Place) -> list[str]:
    """Gives their tags."""
    drafts = _drafts(place)
    for folder in (*drafts.values(), place / WORK / "replaced"):
        folder.remove()
    return list(drafts)


def _tidy(output: Output) -> None:
    with contextlib.suppress(Exception):  # It must not hide the job's error. The next job tidies.
        if not output.is_held():
            output.draft.remove()
        elif _whole_draft(output.place) is None:
            _remove_drafts(output.place)


@contextlib.contextmanager
def _kept_if_filled(folder: Place) -> Iterator[None]:
    """Make a folder and its parents. Those that were made, and are empty at the end, go again."""
    path = Path(folder.path)
    made = [path, *(p for p in path.parents if not p.exists())] if folder.is_local else []
    try:
        folder.make_folder()
        yield
    finally:
        for empty in made:
            with contextlib.suppress(OSError):
                empty.rmdir()


class _Undone(Exception):
    """A move failed with the error in `args`, and everything is back where it was."""


def _move_in(draft: Place, place: Place) -> None:
    """Entry by entry, so the user's own files stay. The summary goes first and comes last."""
    replaced = place / WORK / "replaced"
    old = _entries((place / SUMMARY).read_json() or (replaced / SUMMARY).read_json())
    new = _entries((draft / SUMMARY).read_json())
    coming = [*(name for name in draft.names() if name in new), SUMMARY]
    present = place.names()
    going = [name for name in (SUMMARY, *{*old} - {*new}, *coming[:-1]) if name in present]
    replaced.make_folder()
    if place.is_local:
        out = [(place / name, replaced / name) for name in going]
        _rename_all(out + [(draft / name, place / name) for name in coming])
        return
    if SUMMARY in going:
        (place / SUMMARY).copy_to(replaced / SUMMARY)
    for name in going:
        (place / name).remove()
    for name in coming:  # Copied, so that the draft stays whole until the result is.
        (draft / name).copy_to(place / name)
    (draft / SUMMARY).remove()


def _rename_all(moves: list[tuple[Place, Place]]) -> None:
    for at, (source, target) in enumerate(moves):
        try:
            Path(source.path).rename(target.path)
        except OSError as error:
            for origin, moved in reversed(moves[:at]):
                Path(moved.path).rename(origin.path)
            raise _Undone(error) from error
