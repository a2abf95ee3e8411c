"""The flags that say where a command runs and writes, and how text becomes lists and mappings."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypeVar

from cyclopts import Parameter

from nanscale.analysis.options import BY_COLUMN, FormatOptions, Names
from nanscale.errors import InputError
from nanscale.jobs.settings import JobSettings

COMMA_LISTS = (
    "features",
    "exclude",
    "ids",
    "categories",
    "by",
    "feature_dims",
    "na",
    "explain",
    *BY_COLUMN,
)

_Options = TypeVar("_Options", bound=FormatOptions)


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    """Where a command runs, and where it writes.

    Parameters
    ----------
    output
        The folder to write, or its URL.
    labels_to
        A SQLite or DuckDB file, or a postgresql:// URL, that is to hold the labels table too.
    labels_table
        The table there, whose rows are replaced in one transaction. Default: labels.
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
    labels_to: str | None = field(default=None, repr=False)
    labels_table: str | None = None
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

    @contextlib.contextmanager
    def started_engine(self) -> Iterator[None]:
        """Run the block on the chosen engine. It is for commands that are not jobs."""
        from nanscale.engines.allocators import allocators_tuned_for
        from nanscale.engines.selection import engine, parse_memory

        with (
            allocators_tuned_for(parse_memory(self.memory)),
            engine(
                self.engine,
                workers=self.workers,
                memory=self.memory,
                scratch=self.scratch,
                storage_options=self.storage_options(),
                wait=self.wait,
            ),
        ):
            yield

    def settings(self) -> JobSettings:
        return JobSettings(
            output=self.output,
            storage_options=self.storage_options(),
            engine=self.engine,
            workers=self.workers,
            memory=self.memory,
            scratch=self.scratch,
            wait=self.wait,
            overwrite=self.overwrite,
            labels_to=self.labels_to,
            labels_table=self.labels_table,
        )


def with_commas_split(options: _Options) -> _Options:
    """Return the options with each comma-separated list split into its names."""
    names = [name for name in COMMA_LISTS if hasattr(options, name)]
    lists: dict[str, Any] = {name: split_at_commas(getattr(options, name)) for name in names}
    return replace(options, **lists)


def split_at_commas(arguments: Names) -> Names:
    """A list may be one argument with commas. A name may escape its own as \\,."""
    if arguments is None:
        return None
    # Commas inside brackets belong to a grid's feature names, such as t[500, 1990].
    parts = (part for text in arguments for part in re.split(r"(?<!\\),(?![^\[]*\])", text))
    return [part.replace("\\,", ",").strip() for part in parts if part.strip()]


def key_values(arguments: Sequence[str], flag: str) -> dict[str, str]:
    """KEY=VALUE arguments as a mapping. The error does not repeat them: they may be secret."""
    if not all("=" in argument for argument in arguments):
        raise InputError(f"{flag} takes KEY=VALUE.")
    return dict(argument.split("=", 1) for argument in arguments)


def _typed(value: str) -> Any:
    """True, false and JSON objects. Digits stay text, as a key may consist of them."""
    if value.startswith("{"):
        with contextlib.suppress(ValueError):
            return json.loads(value)
    return {"true": True, "false": False}.get(value.lower(), value)
