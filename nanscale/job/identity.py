"""What makes two runs the same job: the input's files, the options and the version."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import fsspec
import numpy as np

from nanscale.version import __version__

_STAMPS = ("mtime", "ETag", "etag", "generation", "LastModified", "Last-Modified", "last_modified")


@dataclass(frozen=True)
class Identity:
    """It holds no path, so it can be stored."""

    input: str | None  # None if a change could not be told. Then no run is like another.
    options: Mapping[str, Any]
    version: str = __version__

    @classmethod
    def of(
        cls, inputs: Sequence[str], storage_options: Mapping[str, Any], options: Mapping[str, Any]
    ) -> "Identity":
        """From the names, sizes and change stamps of the files. None of them is read."""
        try:
            files = [_stamped_files(url, storage_options) for url in inputs]
        except Exception:  # The reader says better what is wrong with the input.
            files = []
        return cls(digest(files) if files and all(files) else None, json.loads(json.dumps(options)))

    @property
    def fingerprint(self) -> str | None:
        return None if self.input is None else digest(self)

    def changes(self, earlier: Mapping[str, Any]) -> list[str]:
        """What differs from an earlier identity, given as a mapping."""
        before = earlier.get("options", {})
        names = sorted(n for n in {*before, *self.options} if before.get(n) != self.options.get(n))
        return [
            *["the input"] * (earlier.get("input") != self.input),
            *(f"--{name.replace('_', '-')}" for name in names),
            *["nanscale's version"] * (earlier.get("version") != self.version),
        ]


def digest(value: Any) -> str:
    """Of dataclasses, arrays and what JSON holds."""

    def plain(part: Any) -> Any:
        return part.tolist() if isinstance(part, np.ndarray) else asdict(part)

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def _stamped_files(url: str, storage_options: Mapping[str, Any]) -> list[str]:
    """Empty if there is no file, or one without a stamp."""
    filesystem, path = fsspec.core.url_to_fs(url, **(storage_options if "://" in url else {}))
    filesystem.invalidate_cache()
    files: dict[str, dict[str, Any]] = {}
    for root in [path] if filesystem.exists(path) else filesystem.glob(path):
        if "file" in filesystem.protocol:
            files |= _on_disk(root)
        elif filesystem.isfile(root):
            files[root] = filesystem.info(root)
        else:
            files |= filesystem.find(root, detail=True)
    if not all(any(info.get(stamp) for stamp in _STAMPS) for info in files.values()):
        return []
    return [repr((name, *map(files[name].get, ("size", *_STAMPS)))) for name in sorted(files)]


def _on_disk(root: str) -> dict[str, dict[str, int]]:
    """Through links, which fsspec does not follow: a change behind one is a change."""
    walk = os.walk(root, followlinks=True)
    paths = [f"{folder}/{name}" for folder, _, names in walk for name in names] or [root]
    stats = {os.path.realpath(path): Path(path).stat() for path in paths}
    return {path: {"size": s.st_size, "mtime": s.st_mtime_ns} for path, s in stats.items()}
