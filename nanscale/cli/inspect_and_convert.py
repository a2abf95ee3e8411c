"""What `nanscale inspect` and `nanscale convert` do."""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from rich.table import Table as PrintedTable

from nanscale.analysis.opening import open_input
from nanscale.analysis.options import InputOptions
from nanscale.analysis.run_log import collecting_notices, log_notice
from nanscale.cli.flags import RunFlags
from nanscale.cli.terminal import plain_console
from nanscale.data.data import Data, write_table
from nanscale.data.stores import store_to_replace
from nanscale.engines.selection import engine
from nanscale.errors import listed
from nanscale.readers.secrets import without_secrets
from nanscale.sources.table import Table

_MOST_FEATURES_SHOWN = 200


def inspect(inputs: Sequence[str], options: InputOptions, flags: RunFlags) -> None:
    """Print how the input was understood, and its gaps."""
    with _on_engine(flags) as notices:
        table = open_input(inputs, options, flags.storage_options())
        profile = Data(table).profile()
    features = {
        name: {key: None if math.isnan(value) else value for key, value in row.items()}
        for name, row in profile.to_dict("index").items()
    }
    facts = _facts(table) | {"n_missing": int(profile["n_missing"].sum())}
    if flags.json:
        print(json.dumps(facts | {"profile": features, "notices": notices}, indent=2))
    else:
        _print(facts, features)


def convert(inputs: Sequence[str], options: InputOptions, flags: RunFlags) -> None:
    """Keep the features, and any weights, as a Zarr store."""
    storage_options = flags.storage_options()
    earlier = store_to_replace(flags.output, storage_options, flags.overwrite, inputs)
    with _on_engine(flags) as notices:
        table = open_input(inputs, options, storage_options)
        if earlier is not None:
            earlier.filesystem.rm(earlier.path, recursive=True)
        write_table(table, flags.output, storage_options)
    facts, output = _facts(table), without_secrets(flags.output)
    if flags.json:
        print(json.dumps(facts | {"output": output, "notices": notices}, indent=2))
    else:
        print(f"{facts['n_rows']:,} rows of {len(table.names):,} features are in {output}")


@contextlib.contextmanager
def _on_engine(flags: RunFlags) -> Iterator[list[str]]:
    with (
        engine(
            flags.engine,
            workers=flags.workers,
            memory=flags.memory,
            scratch=flags.scratch,
            storage_options=flags.storage_options(),
            wait=flags.wait,
        ),
        collecting_notices(log_notice) as notices,
    ):
        yield notices


def _facts(table: Table) -> dict[str, Any]:
    facts: dict[str, Any] = {"understood": dict(table.details), "n_rows": table.source.n_rows}
    if table.grid:
        facts["grid"] = dict(zip(table.grid.dims, table.source.layout.shape, strict=True))
    return facts | {"features": list(table.names), "is_weighted": table.source.is_weighted}


def _print(facts: dict[str, Any], features: dict[str, dict[str, Any]]) -> None:
    console = plain_console()
    n_rows, lines = facts["n_rows"], dict(facts["understood"])
    if "grid" in facts:
        lines["rows"] = " × ".join(f"{dim} {length}" for dim, length in facts["grid"].items())
    for name, text in lines.items():
        console.print(f"{name}: {text}", soft_wrap=True)
    console.print(
        f"{n_rows:,} {'weighted ' * facts['is_weighted']}rows of {len(features):,} features, "
        f"with {facts['n_missing'] / (n_rows * len(features)):.1%} of the cells missing."
    )
    table = PrintedTable("feature", box=None, padding=(0, 1))
    for title in ("observed", "missing", "mean", "std", "min", "max"):
        table.add_column(title, justify="right", no_wrap=True)
    for name, row in list(features.items())[:_MOST_FEATURES_SHOWN]:
        n_observed, n_missing, *moments = row.values()
        shown = ("" if value is None else f"{value:.6g}" for value in moments)
        table.add_row(_printable(name), f"{n_observed:,}", f"{n_missing:,}", *shown)
    if (n_more := len(features) - _MOST_FEATURES_SHOWN) > 0:
        table.add_row(f"and {n_more:,} more, which --json has")
    console.print(table)


def _printable(name: str) -> str:
    return name if name.isprintable() else listed([name])
