"""A path in a result folder, on a disk or in object storage."""

import contextlib
import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import fsspec

from nanscale.errors import InputError


@dataclass(frozen=True)
class Place:
    """It need not exist. Its text has no credentials."""

    filesystem: Any = field(repr=False)
    path: str

    @classmethod
    def at(cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]) -> "Place":
        """The options are for a URL alone."""
        if "://" not in (url := os.fspath(url)):
            return cls(fsspec.filesystem("file"), Path(url).expanduser().resolve().as_posix())
        try:
            options = {**storage_options, "use_listings_cache": False}  # Others write here too.
            filesystem, path = fsspec.core.url_to_fs(url, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(
                f"The file system {url.partition('://')[0]!r} is not available ({error}). "
                "For s3://, install nanscale with its extra: [s3]."
            ) from error
        if re.search(r"[*?\[]", path):  # fsspec would take them for a pattern, also in deleting.
            raise InputError("The URL of a result cannot hold *, ? or [. Choose another.")
        return cls(filesystem, path.rstrip("/"))

    def __truediv__(self, name: str) -> "Place":
        return replace(self, path=f"{self.path}/{name}")

    def __str__(self) -> str:
        url = self.path if self.is_local else self.filesystem.unstrip_protocol(self.path)
        return re.sub(r"(?<=//)[^/]*@", "", url)

    @property
    def is_local(self) -> bool:
        return "file" in self.filesystem.protocol

    def exists(self) -> bool:
        return bool(self.filesystem.exists(self.path))

    def names(self) -> list[str]:
        """What this folder holds. A file holds itself."""
        try:
            paths = self.filesystem.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        inside = (path.rstrip("/") for path in paths if path != f"{self.path}/")
        return sorted(path.rpartition("/")[2] for path in inside)

    def files(self) -> list[str]:
        """The paths of all files in this folder and below, or of this file."""
        return list(self.filesystem.find(self.path))

    def read_bytes(self) -> bytes:
        return bytes(self.filesystem.cat_file(self.path))

    def read_json(self) -> dict[str, Any]:
        """The object in this file. Empty if there is no such file, or it holds anything else."""
        try:
            content = json.loads(self.read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def make_folder(self) -> None:
        """Object storage has no folders, and there fsspec would make a missing bucket."""
        if not self.filesystem.async_impl:
            self.filesystem.makedirs(self.path, exist_ok=True)

    def write_bytes(self, content: bytes) -> None:
        """The file appears whole or not at all."""
        if not self.is_local:
            self.filesystem.pipe_file(self.path, content)
            return
        part = Path(f"{self.path}.part")
        part.write_bytes(content)
        part.replace(self.path)

    def write_text(self, text: str) -> None:
        self.write_bytes(text.encode("utf-8"))

    def flush(self) -> None:
        """Have the files here on the disk. Some file systems say only now that they are full."""
        for path in self.files() if self.is_local else ():
            with Path(path).open("rb+") as file:
                os.fsync(file)

    def copy_to(self, target: "Place") -> None:
        """Within the file system. A folder may not be there already."""
        sources = self.files()
        targets = [target.path + path.removeprefix(self.path) for path in sources]
        self._make_parents(targets)
        self.filesystem.copy(sources, targets, on_error="raise")

    def remove(self) -> None:
        """With all that it holds."""
        if self.is_local and Path(self.path).is_symlink():
            Path(self.path).unlink()
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.rm(self.path, recursive=True)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """This folder, to write in. For a URL, a temporary one that is uploaded at the end."""
        if self.is_local:
            yield Path(self.path)
            return
        with tempfile.TemporaryDirectory(prefix="nanscale-") as folder:
            yield Path(folder)
            files = [path for path in Path(folder).rglob("*") if path.is_file()]
            targets = [f"{self.path}/{path.relative_to(folder).as_posix()}" for path in files]
            self._make_parents(targets)
            self.filesystem.put([str(path) for path in files], targets)

    def store(self) -> Any:
        """What zarr and xarray take for this place. Workers can use it too."""
        from zarr.storage import FsspecStore

        if self.is_local:
            return self.path
        return FsspecStore.from_mapper(self.filesystem.get_mapper(self.path))

    def _make_parents(self, paths: list[str]) -> None:
        for parent in {path.rpartition("/")[0] for path in paths}:
            replace(self, path=parent).make_folder()
