"""A path in a result folder, on a disk or in object storage."""

import contextlib
import glob
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar

import fsspec

from nanscale.engines.retries import retry
from nanscale.errors import InputError
from nanscale.io.readers.location import Location

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_TRANSFERS_AT_ONCE, _FILES_SYNCED_AT_ONCE = 32, 8


def retried(step: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Decorate a repeatable storage operation, so that it is retried after a transient fault."""

    @wraps(step)
    def with_retries(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        return retry(partial(step, *arguments, **options), "Access to the result")

    return with_retries


@dataclass(frozen=True, repr=False)
class ResultPath(Location):
    """A location to write at. It need not exist."""

    @classmethod
    def at(cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]) -> "ResultPath":
        """Resolve a path or URL. The storage options apply only to a URL."""
        if "://" not in os.fspath(url):
            return cls(fsspec.filesystem("file"), Path(url).expanduser().resolve().as_posix())
        found = Location.at(url, {**storage_options, "use_listings_cache": False})
        if glob.has_magic(found.path):  # fsspec would take it for a pattern, also in deleting.
            raise InputError("The URL of a result cannot hold *, ? or [. Choose another.")
        return cls(found.filesystem, found.path.rstrip("/"))

    def __truediv__(self, name: str) -> "ResultPath":
        return replace(self, path=f"{self.path}/{name}")

    @retried
    def exists(self) -> bool:
        return bool(self.filesystem.exists(self.path))

    @retried
    def names(self) -> list[str]:
        """Return the sorted names in this folder. For a file, return the file's own name."""
        try:
            paths = self.filesystem.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        inside = (path.rstrip("/") for path in paths if path != f"{self.path}/")
        return sorted(path.rpartition("/")[2] for path in inside)

    @retried
    def paths(self) -> list[str]:
        """Return the paths of all files in this folder and below, or the path of this file."""
        return list(self.filesystem.find(self.path))

    @retried
    def read_bytes(self) -> bytes:
        return bytes(self.filesystem.cat_file(self.path))

    def read_json(self) -> dict[str, Any]:
        """Return the JSON object in this file, or {} if it is absent or holds anything else."""
        try:
            content = json.loads(self.read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def make_folder(self) -> None:
        """Create this folder, except in object storage, where fsspec would create a bucket."""
        if not self.filesystem.async_impl:
            self.filesystem.makedirs(self.path, exist_ok=True)

    @retried
    def write_bytes(self, content: bytes) -> None:
        """Write the file atomically: it appears whole or not at all."""
        if not self.is_local:
            self.filesystem.pipe_file(self.path, content)
            return
        with self.stream_to_write() as stream:
            stream.write(content)

    @contextlib.contextmanager
    def stream_to_write(self) -> Iterator[IO[bytes]]:
        """Yield a stream, for a file too long for `write_bytes`. After a fault, start again."""
        path = f"{self.path}.part" if self.is_local else self.path
        with self.filesystem.open(path, "wb") as stream:
            yield stream
        if self.is_local:
            Path(path).replace(self.path)

    def write_text(self, text: str) -> None:
        self.write_bytes(text.encode("utf-8"))

    def flush(self) -> None:
        """Sync all local files here to the disk. Some file systems report a full disk only now."""

        def sync(path: str) -> None:
            with Path(path).open("rb+") as file:
                os.fsync(file)

        with ThreadPoolExecutor(_FILES_SYNCED_AT_ONCE) as pool:  # They share the journal's commits.
            list(pool.map(sync, self.paths() if self.is_local else ()))

    def copy_to(self, target: "ResultPath") -> None:
        """Copy this file or folder. A target folder must not exist yet."""
        sources = self.paths()
        targets = [target.path + path.removeprefix(self.path) for path in sources]
        target._make_parents(targets)
        if target.filesystem is self.filesystem and not self.is_local:
            _transfer_each(self.filesystem.cp_file, sources, targets)
            return

        def through_memory(source: str, copy: str) -> None:
            with self.filesystem.open(source) as read, target.filesystem.open(copy, "wb") as write:
                shutil.copyfileobj(read, write)

        for source, copy in zip(sources, targets, strict=True):
            retried(through_memory)(source, copy)

    @retried
    def remove(self) -> None:
        """Remove this file, or this folder with all that it holds."""
        if self.is_local and Path(self.path).is_symlink():
            Path(self.path).unlink()
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.rm(self.path, recursive=True)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield a local folder to write in: this one, or for a URL, one that is uploaded after."""
        if self.is_local:
            yield Path(self.path)
            return
        with tempfile.TemporaryDirectory(prefix="nanscale-") as folder:
            yield Path(folder)
            files = [path for path in Path(folder).rglob("*") if path.is_file()]
            targets = [f"{self.path}/{path.relative_to(folder).as_posix()}" for path in files]
            self._make_parents(targets)
            _transfer_each(self.filesystem.put_file, [str(path) for path in files], targets)

    def _make_parents(self, paths: list[str]) -> None:
        for parent in {path.rpartition("/")[0] for path in paths}:
            replace(self, path=parent).make_folder()


def _transfer_each(transfer: Callable[[str, str], Any], sources: list[str], to: list[str]) -> None:
    """Transfer files in parallel, and retry each singly, since among thousands some always fail."""
    with ThreadPoolExecutor(_TRANSFERS_AT_ONCE) as pool:
        list(pool.map(retried(transfer), sources, to))
