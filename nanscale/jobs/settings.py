"""Where a job runs and writes. None of this shapes its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class JobSettings:
    """A job's output folder and labels table, and the arguments of `nanscale.engine`."""

    output: str
    overwrite: bool
    storage_options: Mapping[str, Any] = field(repr=False)
    engine: str
    workers: int | None
    memory: str | None
    scratch: str | None
    wait: int
    labels_to: str | None = field(default=None, repr=False)  # It may hold a password.
    labels_table: str | None = None
