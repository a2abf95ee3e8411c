"""The output folder: written as a draft, and moved into place only when it is whole."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from nanscale.errors import InputError

SUMMARY = "summary.json"
STORE = "result.zarr"
_DRAFT = ".unfinished"


@contextlib.contextmanager
def new_folder(output: str, overwrite: bool) -> Iterator[Path]:
    """A folder to fill. On any failure, an earlier result stays as it was."""
    if "://" in output:
        raise InputError("The output must be a local folder. Write there, and copy the result.")
    place = Path(output).expanduser().resolve()
    try:
        _replaceable(place, overwrite)
        # A folder that exists may be a mounted volume, with a parent that cannot be written.
        parent = place if place.exists() else place.parent
        draft = parent / f".nanscale-{uuid.uuid4().hex[:8]}{_DRAFT}"
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"{place} cannot be written ({error.strerror}). Choose another output."
        ) from error
    try:
        yield draft
        _move_in(draft, place, _replaceable(place, overwrite))
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _replaceable(place: Path, overwrite: bool) -> list[Path]:
    """The entries of an earlier result. Raises if the place may not be written."""
    if not place.exists():
        return []
    if place.is_dir() and all(entry.name.endswith(_DRAFT) for entry in place.iterdir()):
        return []
    try:
        summary = json.loads((place / SUMMARY).read_text("utf-8"))
        written = {SUMMARY, *summary["files"]} if "nanscale" in summary["versions"] else None
    except (OSError, ValueError, TypeError, KeyError):
        written = None
    if written is None:
        raise InputError(
            f"{place} exists, and is not a nanscale result. Choose a new or empty folder."
        )
    if not overwrite:
        raise InputError(
            f"{place} holds a result already. Choose another folder, or add --overwrite."
        )
    return [entry for entry in place.iterdir() if entry.name in written]


def _move_in(draft: Path, place: Path, old: list[Path]) -> None:
    """Entry by entry, so the user's own files stay. The summary goes first and comes last."""
    if not place.exists():
        draft.rename(place)
        return
    new = sorted(draft.iterdir(), key=lambda entry: entry.name == SUMMARY)
    for target in (place / entry.name for entry in new):
        if os.path.lexists(target) and target not in old:
            raise InputError(f"nanscale did not write {target}. Move it, or choose another output.")
    old = sorted(old, key=lambda entry: entry.name != SUMMARY)
    (draft / "replaced").mkdir()
    moves = [(e, draft / "replaced" / e.name) for e in old] + [(e, place / e.name) for e in new]
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            shutil.move(source, target)
            undo.callback(shutil.move, target, source)
        undo.pop_all()
