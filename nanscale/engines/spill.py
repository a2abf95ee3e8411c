"""Scratch space, and the exchange through it that regroups data in one write and one read."""

import contextlib
import os
import struct
import tempfile
import uuid
import weakref
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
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

    A file is a table of offsets and then the parts. Writing it again does no harm.
    """

    def __init__(self, scratch: Scratch, name: str = "") -> None:
        self._scratch, self._prefix = scratch, f"{scratch.path}/{name}"

    def another(self) -> "Spill":
        """An empty one in the same folder."""
        return Spill(self._scratch, f"{uuid.uuid4().hex}-")

    def write(self, producer: int, parts: Sequence[Sequence[np.ndarray]]) -> None:
        """Store what `producer` has for each bucket: the bytes of some arrays, end to end."""
        sizes = [8 * (len(parts) + 1), *(sum(array.nbytes for array in part) for part in parts)]
        with self._scratch.filesystem.open(f"{self._prefix}{producer}", "wb") as file:
            for array in chain([np.cumsum(sizes, dtype="<i8")], *parts):
                file.write(array.tobytes())

    def read(self, producers: Sequence[int], bucket: int) -> list[bytes]:
        """Read what each of the producers wrote for `bucket`."""
        return self._ranges(self._places(producers, bucket))

    def read_in_batches(
        self, producers: Sequence[int], bucket: int, n_bytes: int
    ) -> Iterator[list[bytes]]:
        """The same, `n_bytes` at a time, or one part if that is more."""
        batch: list[tuple[Any, ...]] = []
        size = 0
        for path, start, end in self._places(producers, bucket):
            if size and size + end - start > n_bytes:
                yield self._ranges(batch)
                batch, size = [], 0
            batch.append((path, start, end))
            size += end - start
        yield self._ranges(batch)

    def remove(self, producers: Sequence[int]) -> None:
        """Give their room back before the folder goes."""
        for producer in producers:
            self._scratch.filesystem.rm_file(f"{self._prefix}{producer}")

    def _places(self, producers: Sequence[int], bucket: int) -> list[tuple[Any, ...]]:
        paths = [f"{self._prefix}{producer}" for producer in producers]
        offsets = self._ranges([(path, 8 * bucket, 8 * bucket + 16) for path in paths])
        return [
            (path, *struct.unpack("<qq", ends)) for path, ends in zip(paths, offsets, strict=True)
        ]

    def _ranges(self, ranges: Sequence[tuple[Any, ...]]) -> list[bytes]:
        """Object storage fetches them all at once, but refuses a range of no bytes."""
        wanted = [(path, start, end) for path, start, end in ranges if start < end]
        columns = map(list, zip(*wanted, strict=True))
        found = self._scratch.filesystem.cat_ranges(*columns) if wanted else []
        for content in found:
            if isinstance(content, Exception):
                raise content
        contents = iter(found)
        return [next(contents) if start < end else b"" for _, start, end in ranges]
