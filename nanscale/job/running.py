"""The options that say where a command runs and writes."""

import contextlib
import json
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from nanscale.job.words import Names, key_values


@dataclass(frozen=True, kw_only=True)
class Running:
    """Where a command runs, and where it writes.

    Parameters
    ----------
    output
        The folder to write, or its URL.
    storage_option
        KEY=VALUE for the file system of the URLs. It is never stored or shown.
    engine
        threads, dask, ray, or a tcp://, tls://, ray:// or gateway+https:// address.
    workers
        How many threads or local processes to start. Default: one for each core. On a gateway,
        how many workers to ask for. Default: 2.
    memory
        The total for data and buffers, such as 2GB. Default: half of what the workers have.
    scratch
        A folder or URL for temporary stores, which every worker can reach.
    wait
        The seconds for which a cluster may be without workers.
    overwrite
        Replace the result, or the checkpoints, of another job in the output folder.
    json
        Print summary.json, and nothing else, on stdout.
    """

    output: Annotated[str, Parameter(name=["--output", "-o"])]
    storage_option: Names = None
    engine: str = "threads"
    workers: int | None = None
    memory: str | None = None
    scratch: str | None = None
    wait: int = 600
    overwrite: bool = False
    json: bool = False

    def storage_options(self) -> dict[str, Any]:
        """The options for fsspec."""
        pairs = key_values(self.storage_option or (), "--storage-option")
        return {key: _typed(value) for key, value in pairs.items()}


def _typed(value: str) -> Any:
    """True, false and JSON objects. Digits stay text, as a key may consist of them."""
    if value.startswith("{"):
        with contextlib.suppress(ValueError):
            return json.loads(value)
    return {"true": True, "false": False}.get(value.lower(), value)
