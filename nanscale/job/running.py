"""The options that say where a command runs and writes."""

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
        The folder to write.
    storage_option
        KEY=VALUE for the input's file system. It is never stored or shown.
    engine
        threads, dask, ray, or a tcp://, tls:// or ray:// address.
    workers
        How many threads or local processes to start. Default: one for each core.
    memory
        The total for data and buffers, such as 2GB. Default: half of what the workers have.
    scratch
        A folder or URL for temporary stores, which every worker can reach.
    overwrite
        Replace an earlier result in the output folder.
    json
        Print summary.json, and nothing else, on stdout.
    """

    output: Annotated[str, Parameter(name=["--output", "-o"])]
    storage_option: Names = None
    engine: str = "threads"
    workers: int | None = None
    memory: str | None = None
    scratch: str | None = None
    overwrite: bool = False
    json: bool = False

    def storage_options(self) -> dict[str, Any]:
        """The options for fsspec."""
        pairs = key_values(self.storage_option or (), "--storage-option")
        return {key: {"true": True, "false": False}.get(v.lower(), v) for key, v in pairs.items()}
