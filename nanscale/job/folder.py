"""The output folder: written beside its place, and moved there only when it is whole."""

import contextlib
import json
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from nanscale.errors import InputError

SUMMARY = "summary.json"
STORE = "result.zarr"
_OURS = {SUMMARY, STORE, "labels.csv", "labels.parquet"}


@contextlib.contextmanager
def new_folder(output: str, overwrite: bool) -> Iterator[Path]:
    """A folder to fill. On any failure, an earlier result stays as it was."""
    if "://" in output:
        raise InputError("The output must be a local folder. Write there, and copy the result.")
    place = Path(output).expanduser().resolve()
    _check_replaceable(place, overwrite)
    draft = place.with_name(f".{place.name}.{uuid.uuid4().hex[:8]}.unfinished")
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"Nothing can be written in {place.parent} ({error.strerror}). Choose another output."
        ) from error
    try:
        yield draft
        _check_replaceable(place, overwrite)
        _move_in(draft, place)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _check_replaceable(place: Path, overwrite: bool) -> None:
    if not place.exists() or (place.is_dir() and not any(place.iterdir())):
        return
    if not _is_result(place):
        raise InputError(
            f"{place} exists, and is not a nanscale result. Choose a new or empty folder."
        )
    if not overwrite:
        raise InputError(
            f"{place} holds a result already. Choose another folder, or add --overwrite."
        )


def _is_result(place: Path) -> bool:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        return "nanscale" in json.loads((place / SUMMARY).read_text("utf-8"))["versions"]
    return False


def _move_in(draft: Path, place: Path) -> None:
    """Entry by entry, so the user's own files stay. The summary goes first and comes last."""
    if not place.exists():
        draft.rename(place)
        return
    new = sorted(draft.iterdir(), key=lambda entry: entry.name == SUMMARY)
    old = sorted((e for e in place.iterdir() if e.name in _OURS), key=lambda e: e.name != SUMMARY)
    (draft / "replaced").mkdir()
    moves = [(e, draft / "replaced" / e.name) for e in old] + [(e, place / e.name) for e in new]
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            shutil.move(source, target)
            undo.callback(shutil.move, target, source)
        undo.pop_all()
