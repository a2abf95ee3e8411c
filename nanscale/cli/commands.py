"""The command line. Exit 0: done. Exit 2: the input or the options are at fault. Exit 1: else."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from nanscale.cli.terminal import show
from nanscale.errors import InputError
from nanscale.job.job_file import read_job_file
from nanscale.job.options import Job
from nanscale.job.running import Running
from nanscale.job.words import key_values
from nanscale.version import __version__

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

    show(stages.predict(result, inputs, running), running)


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

    show(stages.cluster(inputs, job), job)
