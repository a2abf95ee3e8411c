"""The command line. Exit 0: done. Exit 2: the input or the options are at fault. Exit 1: else."""

import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nanscale.errors import InputError
from nanscale.job.options import Job, Running, key_values, read_job_file
from nanscale.version import __version__

_MOST_FEATURES_SHOWN = 30

app = App(
    name="nanscale",
    help="Find the groups in data that has gaps, outliers and more rows than memory holds.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    help_format="plaintext",
    result_action="return_value",
)


@app.command
def cluster(*inputs: str, job: Annotated[Job, Parameter(name="*")]) -> None:
    """Cluster a table or a grid, and write a result folder.

    Parameters
    ----------
    inputs
        A Zarr store, a CSV file, or a Parquet file or folder.
    """
    _cluster(inputs, job.with_commas_split())


@app.command
def predict(result: str, /, *inputs: str, running: Annotated[Running, Parameter(name="*")]) -> None:
    """Label new rows with the scaling and the centres of an earlier result.

    Parameters
    ----------
    result
        The folder that `nanscale cluster` wrote.
    inputs
        Data with the same features, in any order.
    """
    from nanscale.job import stages

    _show(stages.predict(result, inputs, running), running)


@app.command
def run(job_file: Path, /, *, set: list[str] | None = None) -> None:
    """Run a TOML job file, whose keys are `input` and the options of `cluster`.

    Parameters
    ----------
    job_file
        Paths in it count from its own folder.
    set
        NAME=VALUE, for {NAME} in the file.
    """
    _cluster(*read_job_file(job_file, key_values(set or (), "--set")))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    log, handler = logging.getLogger("nanscale"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        print(f"nanscale: {error}", file=sys.stderr)
        return 2
    finally:
        log.removeHandler(handler)
    return 0


def _cluster(inputs: Sequence[str], job: Job) -> None:
    from nanscale.job import stages  # It takes seconds to import, which --help should not.

    _show(stages.cluster(inputs, job), job)


def _show(summary: dict[str, Any], running: Running) -> None:
    if running.json:
        print(json.dumps(summary, indent=2))
        return
    console = Console(
        highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 120
    )
    n_rows, features = summary["n_rows"], summary["features"]
    share = summary["n_missing"] / (n_rows * len(features))
    console.print(
        f"{summary['k']} clusters in {n_rows:,} rows of {len(features):,} features, "
        f"with {share:.1%} of the cells missing. Their centres, in the input's units:"
    )
    per_table = max(1, (console.width - min(max(map(len, features)), 30) - 2) // 12)
    for first in range(0, summary["k"], per_table):
        console.print(_centers_table(summary, range(first, min(first + per_table, summary["k"]))))
    console.print(f"The result is in {Path(running.output).resolve()}", soft_wrap=True)


def _centers_table(summary: dict[str, Any], clusters: range) -> Table:
    table = Table("cluster", box=None, padding=(0, 1))
    for number in clusters:
        table.add_column(str(number), justify="right", no_wrap=True)
    table.add_row("rows", *(f"{summary['sizes'][number]:,}" for number in clusters), style="bold")
    for column, name in enumerate(summary["features"][:_MOST_FEATURES_SHOWN]):
        shown = "".join(character if character.isprintable() else " " for character in name)
        table.add_row(
            Text(shown), *(_number(summary["centers"][number][column]) for number in clusters)
        )
    if (n_more := len(summary["features"]) - _MOST_FEATURES_SHOWN) > 0:
        table.add_row(f"and {n_more:,} more")
    return table


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"
