"""A path or URL, resolved so that any worker can reach it."""

import fnmatch
import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import fsspec
from fsspec.utils import glob_translate

from nanscale.engines.retries import retry
from nanscale.errors import InputError
from nanscale.io.readers.secrets import reporting, secrets_in, without_secrets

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
        """Return the location of a URL, which need not exist yet."""
        url = os.fspath(url)
        storage_options = _for_chain(url, storage_options)
        fault = f"The file system of {without_secrets(url)} is not available"
        remedy = "For s3://, install nanscale with its extra: [s3]." if "s3:" in url else _ACCESS
        with reporting(fault, remedy, [storage_options, *secrets_in(url)]):
            return cls(*fsspec.core.url_to_fs(url, **storage_options))

    @classmethod
    def find(
        cls, url: str | os.PathLike[str], storage_options: Mapping[str, Any]
    ) -> list["Location"]:
        """Return the location of an existing URL, or all that a pattern matches. Raise if none."""
        location = cls.at(url, storage_options)
        with location.reaching():
            location._forget_listings()
            if location._exists():
                return [location]
            if location.is_web or not glob.has_magic(location.path):
                raise InputError(f"{location} does not exist. Check the path.")
            if not (paths := location._matches()):
                raise InputError(f"No file matches {location}. Check the pattern.")
        return [replace(location, path=path) for path in sorted(paths, key=_natural_order)]

    def __repr__(self) -> str:
        if self.is_local:
            return self.path
        return without_secrets(self._storage.unstrip_protocol(self.path))

    def __truediv__(self, name: str) -> "Location":
        return replace(self, path=f"{self.path}/{name}".rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "file" in _protocols(self.filesystem)

    @property
    def is_web(self) -> bool:
        """A web server lists no folders."""
        return "http" in _protocols(self._storage)

    @property
    def is_folder(self) -> bool:
        return not self.is_web and bool(self.filesystem.isdir(self.path))

    @property
    def is_zarr(self) -> bool:
        return self.holds(*_ZARR_MARKERS)

    @property
    def fixed_folder(self) -> "Location":
        """The folder that holds this, or all that this pattern matches."""
        folders = self.path.rstrip("/").split("/")[:-1]
        if self.is_local and Path(self.path).exists():  # Its name may only look like a pattern.
            return replace(self, path="/".join(folders))
        return replace(self, path="/".join(takewhile(lambda f: not glob.has_magic(f), folders)))

    @property
    def _storage(self) -> Any:
        """The file system behind any cache."""
        is_cache = any(protocol.endswith("cache") for protocol in _protocols(self.filesystem))
        return self.filesystem.fs if is_cache else self.filesystem

    def holds(self, *names: str) -> bool:
        """Whether this is a folder with any of these in it."""
        can_be = "?" not in self.path if self.is_web else self.is_folder
        return can_be and any(self.filesystem.exists((self / name).path) for name in names)

    def reporting(self, fault: str, remedy: str) -> AbstractContextManager[None]:
        """Inside, any error becomes an `InputError` that names this location."""
        url = self._storage.unstrip_protocol(self.path)
        return reporting(
            f"{self} {fault}", remedy, [self.filesystem.storage_options, *secrets_in(url)]
        )

    def reaching(self) -> AbstractContextManager[None]:
        """`reporting`, for errors of access."""
        return self.reporting("cannot be reached", _ACCESS)

    def open(self) -> Any:
        """The file, as bytes."""
        self._forget_listings(self.path)  # A worker may remember the size of an earlier file.
        if self._storage is not self.filesystem:
            return self.filesystem.open(self.path, "rb")
        if self.is_web and (self.filesystem.size(self.path) or 0) <= _WHOLE_DOWNLOAD_BYTES:
            return self.filesystem.open(self.path, "rb", cache_type="all")  # Needs no ranges.
        # The default reads tens of megabytes ahead after every seek.
        return self.filesystem.open(self.path, "rb", block_size=_READ_AHEAD_BYTES)

    def files(self) -> list["Location"]:
        """List this folder's files at any depth, except hidden ones such as _SUCCESS."""
        root = self.path.rstrip("/")
        paths = _files_on_disk(root) if self.is_local else self.filesystem.find(root)
        paths = [path for path in paths if not any(map(_is_hidden, _below(root, path)))]
        return [replace(self, path=path) for path in sorted(self._once(paths), key=_natural_order)]

    def zarr_store(self, *, read_only: bool) -> Any:
        """This folder, for zarr."""
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_mapper(self.filesystem.get_mapper(self.path), read_only=read_only)

    def stamps(self) -> dict[str, tuple[Any, ...]]:
        """The size of each file here, and then whatever marks its last change. None is read."""
        self._forget_listings()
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

    def _forget_listings(self, path: str | None = None) -> None:
        """fsspec keeps them for the life of the process, whatever other clients write."""
        self._storage.invalidate_cache(path)

    def _matches(self) -> list[str]:
        """No wildcard stands for a hidden name, though *.csv takes _a.csv."""
        root = self.fixed_folder.path
        pattern = _below(root, self.path.rstrip("/"))
        spelled = [name for name in pattern if _is_hidden(name)]

        def is_meant(name: str, is_last: bool) -> bool:
            has_ending = is_last and name.startswith("_") and "." in pattern[-1]
            is_spelled = any(fnmatch.fnmatchcase(name, other) for other in spelled)
            return has_ending or is_spelled or not _is_hidden(name)

        found = self.filesystem.glob(self.path)
        if self.is_local and "**" in pattern:  # fsspec follows no links.
            wanted = re.compile(glob_translate(self.path))
            found += filter(wanted.match, _files_on_disk(root))
        elif self.is_local:
            found += map(_with_slashes, glob.glob(self.path))  # noqa: PTH207
        paths = []
        for path in (path.rstrip("/") for path in found):
            names = _below(root, path)
            if all(is_meant(name, at == len(names)) for at, name in enumerate(names, 1)):
                paths.append(path)
        return self._once(paths)

    def _once(self, paths: list[str]) -> list[str]:
        """Drop links, such as `latest`, to files that are already among the paths."""
        if not self.is_local:
            return paths
        real = {path: _with_slashes(os.path.realpath(path)) for path in paths}
        root = self.fixed_folder.path
        real_root = _with_slashes(os.path.realpath(root or "/"))
        own = {path: "/".join([real_root, *_below(root, path)]) for path in paths}
        links_first = sorted(paths, key=lambda path: (own[path] == real[path], -len(path), path))
        return list({real[path]: path for path in links_first}.values())

    def _exists(self) -> bool:
        """Unlike `exists`, this does not take a refusal for absence."""
        try:
            self.filesystem.info(self.path)
        except (FileNotFoundError, NotADirectoryError) as error:
            if self.is_web and not self.is_zarr:
                raise (error.__cause__ or error) from None
            return self.is_web
        return True


class Files(list[Location]):
    """The files of one input, and the paths that were `given` or matched, which hold them."""

    def __init__(self, files: Iterable[Location], given: Iterable[Location]) -> None:
        super().__init__(files)
        self.given = list(given)


def is_desktop_file(name: str) -> bool:
    """Whether macOS or Windows puts a file of this name into folders, unasked."""
    return name.lower() in (".ds_store", "thumbs.db", "desktop.ini") or name.startswith("._")


def fingerprint_of_files(given: Iterable[Location], files: Iterable[Location]) -> Callable[[], str]:
    """A fingerprint of some files below the places `given`. Other files may come and go."""
    paths = {os.path.realpath(file.path) if file.is_local else file.path for file in files}
    return partial(_digest_of_files, list(given), paths)


def _digest_of_files(given: list[Location], paths: set[str]) -> str:
    stamps = (stamp for place in given for stamp in place.stamps().items() if stamp[0] in paths)
    return hashlib.sha256(repr(sorted(stamps)).encode()).hexdigest()


def change_check(fingerprint: Callable[[], str]) -> Callable[[], None]:
    """Return a function that raises if the fingerprint is no longer what it is now."""
    return partial(_require_fingerprint, fingerprint, retry(fingerprint))


def _require_fingerprint(fingerprint: Callable[[], str], expected: str) -> None:
    if retry(fingerprint) != expected:
        raise InputError(
            "The input has changed since it was opened, so its rows may be of two versions. Wait "
            "until it is written, and start again."
        )


def joined(fingerprints: Iterable[Callable[[], str]]) -> Callable[[], str]:
    """A fingerprint that changes when any of these does."""
    return partial(_join, list(fingerprints))


def _join(fingerprints: list[Callable[[], str]]) -> str:
    return "".join(fingerprint() for fingerprint in fingerprints)


def _protocols(filesystem: Any) -> tuple[str, ...]:
    protocol = type(filesystem).protocol
    return (protocol,) if isinstance(protocol, str) else tuple(protocol)


def _for_chain(url: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Direct plain options of filecache::s3:// to the storage. fsspec gives them to the cache."""
    links = [link.partition("://")[0] for link in url.split("::")]
    if not re.match(r"[a-z]+cache::", url) or not options or not options.keys().isdisjoint(links):
        return options
    return {links[-1]: dict(options)}


def _below(folder: str, path: str) -> list[str]:
    return path.removeprefix(folder).removeprefix("/").split("/")


def _is_hidden(name: str) -> bool:
    """Such as _SUCCESS, _temporary, and Excel's ~$lock.xlsx. But _year=2024 is a partition."""
    is_marked = name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)
    return not name or is_marked or is_desktop_file(name)


def _with_slashes(path: str) -> str:
    """Write a path of this system as fsspec does."""
    return path.replace(os.sep, "/")


def _files_on_disk(root: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """Through links, which fsspec does not follow, but not round in a circle."""
    if (real := os.path.realpath(root)) not in above:
        entries = []
        is_passed_over = _is_hidden(Path(root).name) and above
        unreadable = OSError if is_passed_over else FileNotFoundError
        with suppress(unreadable), os.scandir(root or "/") as listing:
            entries = list(listing)
        for entry in entries:
            path = f"{root.rstrip('/')}/{entry.name}"  # On Windows, its own has a backslash.
            if entry.is_dir():
                yield from _files_on_disk(path, (*above, real))
            elif not is_desktop_file(entry.name):
                yield path


def _stamps_on_disk(root: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """A change behind a link is a change."""
    for path in (list(_files_on_disk(root)) if Path(root).is_dir() else []) or [root]:
        with suppress(FileNotFoundError):
            found = Path(path).stat()
            yield os.path.realpath(path), (found.st_size, found.st_mtime_ns)


def _natural_order(path: str) -> list[str | int]:
    """part.2 comes before part.10, as Dask wrote them."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", path))]
