"""What makes two runs the same job: the input's files, the options and the version."""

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
            files = [retry(partial(_stamps, url, storage_options)) for url in inputs]
        except StorageFault:
            raise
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


def _stamps(url: str, storage_options: Mapping[str, Any]) -> list[str]:
    """Empty if there is no file, or one of which only the size is known."""
    found = Location.find(url, storage_options if "://" in url else {})
    files = sorted(file for location in found for file in location.stamps().items())
    return list(map(repr, files)) if all(any(marks) for _, (_, *marks) in files) else []
