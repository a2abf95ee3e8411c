"""The output folder. A result is written as a draft inside it, and moved into place when whole.

    OUT/.nanscale-unfinished/lock, checkpoints/, draft-TAG/, replaced/

A draft that has its summary is the folder's result from then on, however far the move has come:
`find_result` reads from it, and the next job on the folder completes the move.
"""

import contextlib
import json
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nanscale.engines.contract import Engine
from nanscale.errors import InputError
from nanscale.io.readers.location import is_desktop_file
from nanscale.io.readers.zarr_codecs import is_cut_blosc
from nanscale.results.checksums import (
    CHECKSUMS,
    SUMMARY,
    Checksums,
    DamagedResult,
    damaged,
    file_lengths,
    lost,
)
from nanscale.results.lock import FolderBusy, locked
from nanscale.results.path import ResultPath

STORE = "result.zarr"
UNFINISHED = ".nanscale-unfinished"
# The files that a result without checksums may have. They stand in if its summary is unreadable.
_RELEASED_FILES = (
    STORE,
    "report.html",
    "labels.csv",
    "labels.parquet",
    "labels.tif",
    "labels.tif.aux.xml",
)
_DRAFT = re.compile(r"draft-([0-9a-f]{12})")


@dataclass(frozen=True)
class OutputFolder:
    """An output folder that this job has locked."""

    path: ResultPath
    tag: str  # New in each run, because the workers of a killed one may still be writing.
    abandoned_tags: list[str]
    is_held: Callable[[], bool]

    @property
    def draft(self) -> ResultPath:
        return self.path / UNFINISHED / f"draft-{self.tag}"

    @property
    def checkpoints(self) -> ResultPath:
        return self.path / UNFINISHED / "checkpoints"

    def intact_summary(self) -> dict[str, Any]:
        """Return the summary of the result here, or {} if there is none or it is damaged."""
        try:
            return _checked_summary(self.path)
        except DamagedResult:
            return {}

    def check_replaceable(self, overwrite: bool, option: str = "--overwrite") -> None:
        """Raise if the folder holds a result that may not be replaced."""
        if not overwrite and _own_files(self.path):
            try:
                _checked_summary(self.path)
            except DamagedResult as error:
                raise DamagedResult(str(error).replace("--overwrite", option)) from None
            raise InputError(
                f"{self.path} holds a result already. Choose another folder, or add {option}."
            )

    def require_reached_by(self, engine: Engine) -> None:
        """Raise unless the engine's workers can write in the draft."""
        what = f"the output {self.path}"
        engine.require_folder(self.draft.filesystem, self.draft.path, what, lasting=True)

    def commit(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Make the draft the result. Return the summary as written, with its list of files."""
        names = [name for name in self.draft.names() if not name.startswith(".")]
        # A copy of a result without checksums gets none, since its bytes could not be checked.
        if CHECKSUMS in summary.get("files", [CHECKSUMS]):
            checksums, names = Checksums.of(self.draft, names), sorted([*names, CHECKSUMS])
            summary = summary | {"files": names, "n_files": len(checksums.marks) + 1}
            (self.draft / CHECKSUMS).write_text(checksums.as_json(summary))
        old = _own_files(self.path)
        ours = {SUMMARY, *old} if old else set()
        for name in sorted({SUMMARY, *names} & {*self.path.names()} - ours):
            raise InputError(
                f"nanscale did not write {self.path / name}. Move it, or choose another output."
            )
        self.draft.flush()
        if not self.is_held():
            raise FolderBusy(self.path)
        (self.draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
        try:
            _move_in(self.draft, self.path)
        except _MoveUndone as undone:
            (self.draft / SUMMARY).remove()
            raise undone.args[0] from None
        return summary


@contextlib.contextmanager
def claimed(folder: ResultPath) -> Iterator[OutputFolder]:
    """Lock the folder for the block, and finish or remove what a killed job has left.

    After the block, drafts are removed, and checkpoints remain.
    """
    unfinished, tag = folder / UNFINISHED, uuid.uuid4().hex[:12]
    with contextlib.ExitStack() as stack:
        try:
            _refuse_foreign(folder)
            stack.enter_context(_folder_unless_empty(unfinished))
            is_held = stack.enter_context(locked(unfinished / "lock", folder))
            if (whole := _complete_draft(folder)) is not None:
                _move_in(whole, folder)
            output = OutputFolder(folder, tag, _remove_drafts(folder), is_held)
            stack.callback(_tidy, output)
            output.draft.make_folder()
            (output.draft / ".begun").write_bytes(b"")  # It shows the tag to a later run.
        except InputError:
            raise
        except Exception as error:  # Storage libraries have errors of their own.
            raise InputError(
                f"{folder} cannot be written ({getattr(error, 'strerror', None) or error}). "
                "Check the path and your access to it, or choose another output."
            ) from error
        yield output


def find_result(folder: ResultPath) -> tuple[dict[str, Any], ResultPath]:
    """Return the summary of a folder's result, or {} if it has none, and the path of its store."""
    if summary := (folder / SUMMARY).read_json():
        return summary, folder / STORE
    if (draft := _complete_draft(folder)) is None:
        return {}, folder / STORE
    return (draft / SUMMARY).read_json(), (draft if (draft / STORE).exists() else folder) / STORE


def read_checksums(folder: ResultPath, summary: dict[str, Any]) -> Checksums:
    """Return the checksums of the result in `folder`, if it has any. Check its summary by them."""
    content = _content(folder, CHECKSUMS)
    checksums = Checksums.parse(content or b"")
    if not checksums and CHECKSUMS in _listed_files(summary):
        raise lost(folder, CHECKSUMS) if content is None else damaged(folder / CHECKSUMS)
    checksums.check_summary(folder, summary)
    return checksums


def copy_result(
    folder: ResultPath, summary: dict[str, Any], checksums: Checksums, draft: ResultPath
) -> None:
    """Copy a result's files into a draft, except for its summary, its checksums and the user's."""
    homes, names = _homes(folder), [name for name in _listed_files(summary) if name != CHECKSUMS]
    for name in names:
        for home in [home for home in homes if (home / name).exists()][:1]:
            (home / name).copy_to(draft / name)
    _check_files(draft, summary, checksums, named_as=folder)


def read_result_file(folder: ResultPath, name: str, checksums: Checksums) -> bytes:
    """Read one of the files that the summary of the result in `folder` lists."""
    if (content := _content(folder, name)) is None:
        raise lost(folder, name)
    checksums.check_content(folder, name, content)
    return content


def _checked_summary(folder: ResultPath) -> dict[str, Any]:
    """Return the summary. Raise `DamagedResult` unless all of the result is as it was written."""
    if not _listed_files(summary := (folder / SUMMARY).read_json()):
        raise damaged(folder / SUMMARY, "it is absent or unreadable")
    _check_files(folder, summary, read_checksums(folder, summary), named_as=folder)
    return summary


def _check_files(
    folder: ResultPath, summary: dict[str, Any], checksums: Checksums, named_as: ResultPath
) -> None:
    """Without checksums, files are counted, and the tables and labels checked for their length."""
    if checksums:
        checksums.check_files(folder, named_as)
        return
    lengths = file_lengths(folder, _listed_files(summary))
    if len(lengths) < summary.get("n_files", 0):
        absent = [name for name in _listed_files(summary) if not (folder / name).exists()]
        raise lost(named_as, absent[0] if absent else f"one in {STORE}")
    for name in lengths:
        file, is_cut = folder / name, False
        if name == "labels.csv":
            content = file.read_bytes()
            is_cut = not content.endswith(b"\n") or content.count(b"\n") <= summary["n_rows"]
        elif name.endswith(".parquet"):
            is_cut = folder.filesystem.cat_file(file.path, max(lengths[name] - 4, 0)) != b"PAR1"
        elif re.fullmatch(rf"{STORE}/labels/[0-9.]+", name):
            is_cut = is_cut_blosc(file.read_bytes())
        if is_cut:
            raise damaged(named_as / name, "it is cut short")


def _own_files(folder: ResultPath) -> set[str]:
    """Return the names that belong to the result here, even if its summary is damaged."""
    names = set(_listed_files((folder / SUMMARY).read_json()))
    if not names and "format_version" not in (folder / STORE / ".zattrs").read_json():
        return set()
    names |= set(_plain_names(Checksums.parse(_content(folder, CHECKSUMS) or b"").names))
    return names or set(_RELEASED_FILES if (folder / SUMMARY).exists() else ())


def _content(folder: ResultPath, name: str) -> bytes | None:
    for home in _homes(folder):
        with contextlib.suppress(FileNotFoundError):
            return (home / name).read_bytes()
    return None


def _homes(folder: ResultPath) -> list[ResultPath]:
    """Return where a result's files may be. After a killed job, some are still in its draft."""
    return [folder] if (folder / SUMMARY).exists() else [_complete_draft(folder) or folder, folder]


def _refuse_foreign(folder: ResultPath) -> None:
    """Raise if the folder has files, but neither a result nor an unfinished job."""
    names = set(folder.names()) - {"lost+found"}  # The root of a new volume has that.
    if not all(map(is_desktop_file, names)) and UNFINISHED not in names and not _own_files(folder):
        raise InputError(
            f"{folder} exists, and is not a nanscale result. Choose a new or empty folder."
        )


def _listed_files(summary: dict[str, Any]) -> list[str]:
    """Return the names of the files and folders that a summary lists as its result."""
    versions, names = summary.get("versions"), summary.get("files")
    if not (isinstance(versions, dict) and "nanscale" in versions and isinstance(names, list)):
        return []
    return _plain_names(names)


def _plain_names(names: Iterable[Any]) -> list[str]:
    """Keep the names that lead to nothing hidden, and to nothing outside the folder."""
    return [name for name in names if isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)]


def _drafts(folder: ResultPath) -> dict[str, ResultPath]:
    matches = map(_DRAFT.fullmatch, (folder / UNFINISHED).names())
    return {match[1]: folder / UNFINISHED / match[0] for match in matches if match}


def _complete_draft(folder: ResultPath) -> ResultPath | None:
    """Return the draft that has its summary, and so is complete, or None."""
    return next(
        (d for d in _drafts(folder).values() if _listed_files((d / SUMMARY).read_json())), None
    )


def _remove_drafts(folder: ResultPath) -> list[str]:
    """Remove all drafts and replaced files, and return the tags of the drafts."""
    drafts = _drafts(folder)
    for leftover in (*drafts.values(), folder / UNFINISHED / "replaced"):
        leftover.remove()
    return list(drafts)


def _tidy(output: OutputFolder) -> None:
    with contextlib.suppress(Exception):  # It must not hide the job's error. The next job tidies.
        if not output.is_held():
            output.draft.remove()
        elif _complete_draft(output.path) is None:
            _remove_drafts(output.path)


@contextlib.contextmanager
def _folder_unless_empty(folder: ResultPath) -> Iterator[None]:
    """Create a folder and its parents. After the block, remove those of them that are empty."""
    path = Path(folder.path)
    made = [path, *(p for p in path.parents if not p.exists())] if folder.is_local else []
    try:
        folder.make_folder()
        yield
    finally:
        for empty in made:
            with contextlib.suppress(OSError):
                empty.rmdir()


class _MoveUndone(Exception):
    """A move failed with the error in `args`, and everything is back where it was."""


def _move_in(draft: ResultPath, folder: ResultPath) -> None:
    """Move a complete draft into the folder entry by entry, so that the user's own files stay.

    The old summary is removed first, and the new one arrives last.
    """
    replaced = folder / UNFINISHED / "replaced"
    is_begun = not (folder / SUMMARY).exists()
    old = _listed_files((replaced / SUMMARY).read_json()) if is_begun else _own_files(folder)
    new = _listed_files((draft / SUMMARY).read_json())
    coming = [*(name for name in draft.names() if name in new), SUMMARY]
    present = folder.names()
    going = [name for name in (SUMMARY, *{*old} - {*new}, *coming[:-1]) if name in present]
    replaced.make_folder()
    if folder.is_local:
        out = [(folder / name, replaced / name) for name in going]
        _rename_all(out + [(draft / name, folder / name) for name in coming])
        return
    if SUMMARY in going:
        (folder / SUMMARY).copy_to(replaced / SUMMARY)
    for name in going:
        (folder / name).remove()
    for name in coming:  # Copied, so that the draft stays whole until the result is.
        (draft / name).copy_to(folder / name)
    (draft / SUMMARY).remove()


def _rename_all(moves: list[tuple[ResultPath, ResultPath]]) -> None:
    """Rename each source to its target. If one fails, undo the others."""
    for at, (source, target) in enumerate(moves):
        try:
            Path(source.path).rename(target.path)
        except OSError as error:
            for origin, moved in reversed(moves[:at]):
                Path(moved.path).rename(origin.path)
            raise _MoveUndone(error) from error
