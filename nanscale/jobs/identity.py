"""What makes two runs the same job: the input's files or rows, the options and the version."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.retries import StorageFault, retry
from nanscale.io.readers.location import Location
from nanscale.version import __version__


@dataclass(frozen=True)
class Identity:
    """The input, options and version of a job. It holds no path, so it is safe to store."""

    input: str | None  # A digest. None if changes cannot be detected, so that every run is new.
    options: Mapping[str, Any]
    version: str = __version__

    @classmethod
    def of(
        cls, inputs: Sequence[str], storage_options: Mapping[str, Any], options: Mapping[str, Any]
    ) -> "Identity":
        """Identify the input by the names, sizes and change stamps of its files, reading none."""
        try:
            files = [retry(partial(_stamps, url, storage_options)) for url in inputs]
        except StorageFault:
            raise
        except Exception:  # The reader says better what is wrong with the input.
            files = []
        return cls(digest(files) if files and all(files) else None, json.loads(json.dumps(options)))

    @classmethod
    def of_rows(cls, rows_digest: str, options: Mapping[str, Any]) -> "Identity":
        """Identify an input that has been read by the digest of its rows."""
        return cls(rows_digest, json.loads(json.dumps(options)))

    @property
    def fingerprint(self) -> str | None:
        return None if self.input is None else digest(self)

    def changes(self, earlier: Mapping[str, Any]) -> list[str]:
        """Name what differs from an earlier identity, which is given as a mapping."""
        before = earlier.get("options", {})
        names = sorted(n for n in {*before, *self.options} if before.get(n) != self.options.get(n))
        return [
            *["the input"] * (earlier.get("input") != self.input),
            *(f"--{name.replace('_', '-')}" for name in names),
            *["nanscale's version"] * (earlier.get("version") != self.version),
        ]


def digest(value: Any) -> str:
    """Return the SHA-256 of a value made of dataclasses, arrays and JSON data."""

    def plain(part: Any) -> Any:
        return part.tolist() if isinstance(part, np.ndarray) else asdict(part)

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def _stamps(url: str, storage_options: Mapping[str, Any]) -> list[str]:
    """Return a change stamp for each file at `url`, or [] if any has only a size to go by."""
    found = Location.find(url, storage_options if "://" in url else {})
    files = sorted(file for location in found for file in location.stamps().items())
    return list(map(repr, files)) if all(any(marks) for _, (_, *marks) in files) else []
