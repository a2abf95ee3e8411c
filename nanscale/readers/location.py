"""A path or URL, resolved so that any worker can reach it."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import fsspec

from nanscale.errors import InputError
from nanscale.readers.secrets import reporting, secrets_in, without_secrets

_ACCESS = "Check the address, your rights, and `storage_options` (--storage-option)."
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_MARKS = ("mtime", "ETag", "etag", "generation", "LastModified", "Last-Modified", "last_modified")
_WHOLE_DOWNLOAD_BYTES, _READ_AHEAD_BYTES = 2**25, 2**22


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path on an fsspec file system. It prints without its secrets."""

    filesystem: Any
    path: str

    @classmethod
    def at(cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]) -> "Location":
        """The place of something that may not exist yet."""
        url = os.fspath(url)
        fault = f"The file system of {without_secrets(url)} is not available"
        remedy = "For s3://, install nanscale with its extra: [s3]." if "s3:" in url else _ACCESS
        with reporting(fault, remedy, [storage_options, *secrets_in(url)]):
            return cls(*fsspec.core.url_to_fs(url, **storage_options))

    @classmethod
    def find(
        cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]
    ) -> list["Location"]:
        """The place of something that must exist, or all that a pattern matches."""
        location = cls.at(url, storage_options)
        with location.reaching():
            if location._exists():
                return [location]
            if location.is_web or not glob.has_magic(location.path):
                raise InputError(f"{location} does not exist. Check the path.")
            if not (paths := location.filesystem.glob(location.path)):
                raise InputError(f"No file matches {location}. Check the pattern.")
        return [replace(location, path=path) for path in sorted(paths, key=_natural_order)]

    def __repr__(self) -> str:
        if self.is_local:
            return self.path
        return without_secrets(self.filesystem.unstrip_protocol(self.path))

    def __truediv__(self, name: str) -> "Location":
        return replace(self, path=f"{self.path}/{name}".rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "file" in self.filesystem.protocol

    @property
    def is_web(self) -> bool:
        """A web server lists no folders."""
        return "http" in self.filesystem.protocol

    @property
    def is_folder(self) -> bool:
        return not self.is_web and bool(self.filesystem.isdir(self.path))

    @property
    def is_zarr(self) -> bool:
        can_be = "?" not in self.path if self.is_web else self.is_folder
        return can_be and any(self.filesystem.exists((self / name).path) for name in _ZARR_MARKERS)

    def reporting(self, fault: str, remedy: str) -> AbstractContextManager[None]:
        """Inside, any error becomes an `InputError` that names this place."""
        url = self.filesystem.unstrip_protocol(self.path)
        return reporting(
            f"{self} {fault}", remedy, [self.filesystem.storage_options, *secrets_in(url)]
        )

    def reaching(self) -> AbstractContextManager[None]:
        """`reporting`, for errors of access."""
        return self.reporting("cannot be reached", _ACCESS)

    def open(self) -> Any:
        """The file, as bytes."""
        if self.is_web and (self.filesystem.size(self.path) or 0) <= _WHOLE_DOWNLOAD_BYTES:
            return self.filesystem.open(self.path, "rb", cache_type="all")  # Needs no ranges.
        # The default reads tens of megabytes ahead after every seek.
        return self.filesystem.open(self.path, "rb", block_size=_READ_AHEAD_BYTES)

    def files(self) -> list["Location"]:
        """What this folder holds at any depth, but for hidden files such as _SUCCESS."""
        paths = sorted(self.filesystem.find(self.path), key=_natural_order)
        return [
            replace(self, path=path)
            for path in paths
            if not re.search(r"/[_.]|/$", path.removeprefix(self.path.rstrip("/")))
        ]

    def zarr_store(self, *, read_only: bool) -> Any:
        """This folder, for zarr."""
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_mapper(self.filesystem.get_mapper(self.path), read_only=read_only)

    def stamps(self) -> dict[str, tuple[Any, ...]]:
        """The size of each file here, and then whatever marks its last change. None is read."""
        self.filesystem.invalidate_cache()
        with self.reaching():
            if self.is_local:
                return dict(_stamps_on_disk(self.path))
            if not self.is_web:
                files = self.filesystem.find(self.path, detail=True)
            else:
                files = {} if self.is_zarr else {self.path: self.filesystem.info(self.path)}
        return {name: tuple(map(info.get, ("size", *_MARKS))) for name, info in files.items()}

    def fingerprint(self) -> str:
        """A digest of the `stamps`."""
        return hashlib.sha256(repr(sorted(self.stamps().items())).encode()).hexdigest()

    def _exists(self) -> bool:
        """Unlike `exists`, this does not take a refusal for absence."""
        try:
            self.filesystem.info(self.path)
        except (FileNotFoundError, NotADirectoryError) as error:
            if self.is_web and not self.is_zarr:
                raise (error.__cause__ or error) from None
            return self.is_web
        return True


def joined(fingerprints: Iterable[Callable[[], str]]) -> Callable[[], str]:
    """A fingerprint that changes when any of these does."""
    return partial(_join, list(fingerprints))


def _join(fingerprints: list[Callable[[], str]]) -> str:
    return "".join(fingerprint() for fingerprint in fingerprints)


def _stamps_on_disk(root: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """Through links, which fsspec does not follow: a change behind one is a change."""
    walk = os.walk(root, followlinks=True)
    for path in [f"{folder}/{name}" for folder, _, names in walk for name in names] or [root]:
        with suppress(FileNotFoundError):
            found = Path(path).stat()
            yield os.path.realpath(path), (found.st_size, found.st_mtime_ns)


def _natural_order(path: str) -> list[str | int]:
    """part.2 comes before part.10, as Dask wrote them."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", path))]
