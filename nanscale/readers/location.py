"""A path or URL, resolved so that any worker can reach it."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import fsspec

from nanscale.errors import InputError


@dataclass(frozen=True)
class Location:
    """An absolute path on an fsspec file system."""

    filesystem: Any
    path: str

    @classmethod
    def find(cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]) -> "Location":
        """The place of something that must exist."""
        try:
            location = cls(*fsspec.core.url_to_fs(os.fspath(url), **storage_options))
        except (ImportError, ValueError) as error:
            raise InputError(f"The input's file system is not available: {error}") from error
        if not location.filesystem.exists(location.path):
            raise InputError(f"{location} does not exist. Check the path.")
        return location

    def __str__(self) -> str:
        return self.path if self.is_local else self.filesystem.unstrip_protocol(self.path)

    @property
    def is_local(self) -> bool:
        return "file" in self.filesystem.protocol

    @property
    def is_folder(self) -> bool:
        return bool(self.filesystem.isdir(self.path))

    def has(self, name: str) -> bool:
        """Whether this folder holds `name`."""
        return bool(self.filesystem.exists(f"{self.path}/{name}"))

    def fingerprint(self) -> str:
        """A digest of the names, sizes and change stamps of all files here."""
        self.filesystem.invalidate_cache()
        digest = hashlib.sha256()
        for name, info in sorted(self.filesystem.find(self.path, detail=True).items()):
            stamps = [info.get(key) for key in ("size", "mtime", "ETag", "etag", "generation")]
            digest.update(repr((name, stamps)).encode())
        return digest.hexdigest()
