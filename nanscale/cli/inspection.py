"""What `nanscale inspect` does: it reads the input as `analyze` would, and as `cluster` would."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.table import Table as PrintedTable

from nanscale.analysis.opening import open_input
from nanscale.analysis.options import InputOptions
from nanscale.cli.flags import RunFlags
from nanscale.cli.terminal import plain_console, printable
from nanscale.engines.run import Run, log_notice
from nanscale.errors import InputError, listed
from nanscale.io.data import Data
from nanscale.io.table import Table

_MOST_COLUMNS_SHOWN, _MOST_LEVELS_SHOWN = 200, 4


@dataclass(frozen=True)
class _Reading:
    table: Table
    profile: dict[str, dict[str, Any]]  # By column.
    notices: list[str]


def inspect(inputs: Sequence[str], options: InputOptions, flags: RunFlags) -> None:
    """Print how the input was understood, the kind of each column, and its gaps."""
    storage_options = flags.storage_options()
    with flags.started_engine():
        mixed = _read(inputs, options, storage_options, mixed=True, categories=options.categories)
        is_array = isinstance(mixed, _Reading) and mixed.table.text is None
        numeric = mixed if is_array else _read(inputs, options, storage_options)
    readings = [each for each in (mixed, numeric) if isinstance(each, _Reading)]
    if not readings:
        assert isinstance(mixed, InputError)
        raise mixed
    notices = [*readings[0].notices, *[str(mixed)] * isinstance(mixed, InputError)]
    for notice in notices:
        log_notice(notice)
    profile = numeric.profile if isinstance(numeric, _Reading) else {}
    facts = facts_of(readings[-1].table) | {
        "features": list(profile),
        "n_missing": sum(row["n_missing"] for row in profile.values()),
        "profile": profile,
        "columns": _columns(readings[0]),
        "notices": list(dict.fromkeys([*readings[-1].notices, *notices])),
    }
    if flags.json:
        print(json.dumps(facts, indent=2))
    else:
        _print(facts, has_kinds=not is_array or bool(options.categories))


def facts_of(table: Table) -> dict[str, Any]:
    """Return the table's size and features, which `inspect` and `convert` both report."""
    facts: dict[str, Any] = {"understood": dict(table.details), "n_rows": table.source.n_rows}
    if table.grid:
        facts["grid"] = dict(zip(table.grid.dims, table.source.layout.shape, strict=True))
    return facts | {"features": list(table.names), "is_weighted": table.source.is_weighted}


def _read(
    inputs: Sequence[str], options: InputOptions, storage_options: Mapping[str, Any], **kinds: Any
) -> _Reading | InputError:
    """Open and profile the input. An error is returned, since the other reading may succeed."""
    try:
        with Run(on_notice=None) as run:
            table = open_input(inputs, options, storage_options, run, **kinds)
            rows = Data(table).profile().to_dict("index")
    except InputError as error:
        return error
    profile = {
        name: {key: None if math.isnan(value) else value for key, value in row.items()}
        for name, row in rows.items()
    }
    return _Reading(table, profile, run.notices)


def _columns(reading: _Reading) -> dict[str, dict[str, Any]]:
    return {
        column.name: {
            "kind": column.kind,
            "why": column.why,
            "levels": list(column.levels),
            "is_candidate": column.name in reading.profile,
            "n_missing": reading.profile.get(column.name, {}).get("n_missing"),
        }
        for column in reading.table.input_columns
    }


def _print(facts: dict[str, Any], has_kinds: bool) -> None:
    console, n_rows, profile = plain_console(), facts["n_rows"], facts["profile"]
    lines = dict(facts["understood"])
    if "grid" in facts:
        lines["rows"] = " × ".join(f"{dim} {length}" for dim, length in facts["grid"].items())
    for name, text in lines.items():
        console.print(f"{name}: {text}", soft_wrap=True)
    if has_kinds:
        console.print(f"\nThe columns of {n_rows:,} rows, and those that analyze may use:")
        console.print(_kinds_table(facts["columns"]))
    if profile:
        console.print(
            "\nThe numbers alone, as cluster and convert take them:\n" * has_kinds, end=""
        )
        console.print(
            f"{n_rows:,} {'weighted ' * facts['is_weighted']}rows of {len(profile):,} features, "
            f"with {facts['n_missing'] / (n_rows * len(profile)):.1%} of the cells missing."
        )
        console.print(_profile_table(profile))


def _kinds_table(columns: Mapping[str, Mapping[str, Any]]) -> PrintedTable:
    table = PrintedTable("column", "kind", "may use", box=None, padding=(0, 1))
    table.add_column("missing", justify="right", no_wrap=True)
    table.add_column("why")
    for name, column in list(columns.items())[:_MOST_COLUMNS_SHOWN]:
        levels = listed(column["levels"], _MOST_LEVELS_SHOWN) if column["levels"] else ""
        is_candidate = column["is_candidate"]
        table.add_row(
            printable(name),
            column["kind"],
            "yes" if is_candidate else "no",
            f"{column['n_missing']:,}" if is_candidate else "",
            printable(": ".join(filter(None, [column["why"], levels]))),
        )
    return _with_the_rest(table, len(columns))


def _profile_table(profile: Mapping[str, Mapping[str, Any]]) -> PrintedTable:
    table = PrintedTable("feature", box=None, padding=(0, 1))
    for title in ("observed", "missing", "mean", "std", "min", "max"):
        table.add_column(title, justify="right", no_wrap=True)
    for name, row in list(profile.items())[:_MOST_COLUMNS_SHOWN]:
        n_observed, n_missing, *moments = row.values()
        shown = ("" if value is None else f"{value:.6g}" for value in moments)
        table.add_row(printable(name), f"{n_observed:,}", f"{n_missing:,}", *shown)
    return _with_the_rest(table, len(profile))


def _with_the_rest(table: PrintedTable, n_columns: int) -> PrintedTable:
    if (n_more := n_columns - _MOST_COLUMNS_SHOWN) > 0:
        table.add_row(f"and {n_more:,} more, which --json has")
    return table
