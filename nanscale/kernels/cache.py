"""The folders that keep compiled code between processes.

An entry is one file, which appears whole or not at all. So processes can share a cache without an
index, and can read one that they cannot write, such as that of a container image.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import filelock
import llvmlite
import numba
import platformdirs


@dataclass(frozen=True)
class Cache:
    """Entries by name. A name is a relative path."""

    readable: tuple[Path, ...]
    writable: Path | None  # The last of them. With None, each process compiles what they lack.

    def has(self, name: str) -> bool:
        """Return whether there is an entry, or a folder of entries, with this name."""
        return any(os.access(folder / name, os.R_OK) for folder in self.readable)

    def read(self, name: str) -> bytes | None:
        """Return an entry, or None. One that was written here comes before a read-only one."""
        for folder in reversed(self.readable):
            with contextlib.suppress(OSError):
                return (folder / name).read_bytes()
        return None

    def write(self, name: str, content: bytes) -> None:
        """Store an entry if that is possible. A full disk only costs the next process time."""
        if self.writable is None:
            return
        partial = self.writable / f"{name}.{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            try:
                partial.parent.mkdir(exist_ok=True)
                partial.write_bytes(content)
                partial.replace(self.writable / name)
            finally:
                partial.unlink(missing_ok=True)

    def making(self, name: str) -> contextlib.AbstractContextManager[object]:
        """Return a lock for making an absent entry, so that other processes wait for it."""
        if self.writable is None or self.has(name):
            return contextlib.nullcontext()
        return filelock.FileLock(self.writable / f"{name}.lock")


@functools.cache
def find_cache() -> Cache:
    """Return the trusted folders, up to the first that this process can write."""
    user = os.getuid() if hasattr(os, "getuid") else None
    roots: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "nanscale",
        lambda: platformdirs.user_cache_path("nanscale"),
        lambda: Path(tempfile.gettempdir()) / f"nanscale-kernels-{user}",
    ]
    version, readable = _version(), []
    for find_root in roots:
        with contextlib.suppress(KeyError, OSError, RuntimeError):
            root = find_root()
            root.mkdir(mode=0o755, parents=True, exist_ok=True)
            if _is_trusted(root.lstat(), user):
                readable.append(folder := root / version)
                folder.mkdir(mode=0o755, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return Cache(tuple(readable), folder)
    return Cache(tuple(readable), None)


def _is_trusted(folder: os.stat_result, user: int | None) -> bool:
    """The cache holds code, so it must be the user's own, or one that only root can change."""
    is_shared = folder.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return user in (None, folder.st_uid) or (folder.st_uid == 0 and not is_shared)


def _version() -> str:
    """Return a digest of the compiler's versions and of the source of all kernels."""
    versions = f"{sys.implementation.cache_tag} {numba.__version__} {llvmlite.__version__}"
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join([versions.encode(), *sources])).hexdigest()[:16]
