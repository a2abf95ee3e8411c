"""Scratch space, and the exchange through it that regroups data in one write and one read."""

import contextlib
import io
import os
import tempfile
import uuid
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import fsspec
import numpy as np

from nanscale.errors import InputError


class Scratch:
    """A new folder inside `root`, which goes when this object does. Copies do not own it."""

    def __init__(
        self, root: str | None, storage_options: Mapping[str, Any] | None = None, tag: str = ""
    ) -> None:
        try:
            self.filesystem, prefix = _prefix(root, storage_options or {}, tag)
            self.path = prefix + uuid.uuid4().hex
            if self.filesystem.async_impl:  # Object storage, where `makedirs` would make a bucket.
                self.filesystem.pipe_file(f"{self.path}/trial", b"")
                self.filesystem.rm_file(f"{self.path}/trial")
            else:
                self.filesystem.makedirs(self.path, exist_ok=True)
        except Exception as error:  # Storage libraries have errors of their own.
            raise InputError(
                f"No temporary store can be made ({error}). Give another `scratch` (--scratch)."
            ) from error
        if "file" in self.filesystem.protocol:
            self.filesystem.chmod(self.path, 0o700 if root is None else 0o770)
        weakref.finalize(self, _remove, self.filesystem, self.path, os.getpid())


def remove_scratch(root: str | None, storage_options: Mapping[str, Any], tag: str) -> None:
    """Remove the folders with this tag, which a killed process has left."""
    with contextlib.suppress(Exception):
        filesystem, prefix = _prefix(root, storage_options, tag)
        filesystem.invalidate_cache()
        for path in filesystem.ls(prefix.rpartition("/")[0], detail=False):
            if path.startswith(prefix):
                filesystem.rm(path, recursive=True)


def _prefix(root: str | None, storage_options: Mapping[str, Any], tag: str) -> tuple[Any, str]:
    options = storage_options if root and "://" in root else {}
    filesystem, parent = fsspec.core.url_to_fs(root or tempfile.gettempdir(), **options)
    return filesystem, f"{parent.rstrip('/')}/nanscale-{tag}"


def _remove(filesystem: Any, path: str, owner: int) -> None:
    if os.getpid() == owner:
        with contextlib.suppress(OSError):
            filesystem.rm(path, recursive=True)


class Spill:
    """Each producer writes one file with a part for each bucket; a bucket reads its parts alone.

    A file is a table of offsets and then the parts, as .npy. Writing it again does no harm.
    """

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch

    def write(self, producer: int, parts: Sequence[np.ndarray | None]) -> None:
        """Store what `producer` has for each bucket."""
        filesystem, path = self._scratch.filesystem, f"{self._scratch.path}/{producer}"
        offsets = np.zeros(len(parts) + 1, "<i8")
        content = io.BytesIO()
        offsets[0] = content.seek(offsets.nbytes)
        for bucket, part in enumerate(parts):
            if part is not None:
                np.save(content, part, allow_pickle=False)
            offsets[bucket + 1] = content.tell()
        content.seek(0)
        content.write(offsets.tobytes())
        with filesystem.open(path, "wb") as file:
            file.write(content.getbuffer())

    def read(self, producer: int, bucket: int) -> np.ndarray | None:
        """What `producer` had for `bucket`."""
        filesystem, path = self._scratch.filesystem, f"{self._scratch.path}/{producer}"
        offsets = filesystem.cat_file(path, start=8 * bucket, end=8 * bucket + 16)
        start, end = np.frombuffer(offsets, "<i8").tolist()
        if start == end:
            return None
        return np.load(io.BytesIO(filesystem.cat_file(path, start=start, end=end)))
