"""The command line. Exit 0: done. Exit 2: the input or the options are at fault. Exit 1: else."""

import gc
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
from nanscale.job.reading import Format, Inputs, Reading
from nanscale.job.running import Running
from nanscale.job.words import key_values
from nanscale.readers.secrets import without_secrets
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
        Files, folders, URLs or patterns: text tables, workbooks, Parquet, .npy, NetCDF or Zarr.
    """
    _cluster(inputs, job.with_commas_split())


@app.command
def predict(
    result: str,
    /,
    *inputs: str,
    format: Annotated[Format | None, Parameter(name="*")] = None,
    running: Annotated[Running, Parameter(name="*")],
) -> None:
    """Label new rows with the scaling and the centres of an earlier result.

    Parameters
    ----------
    result
        The folder that `nanscale cluster` wrote.
    inputs
        Data with the same features, in any order. It is read as the result's input was.
        An option below replaces the stored one, and auto brings back the guess.
    """
    from nanscale.job import stages

    described = Inputs(inputs, (format or Format()).with_commas_split())
    show(stages.predict(result, described, running), running)


@app.command
def convert(
    *inputs: str,
    reading: Annotated[Reading | None, Parameter(name="*")] = None,
    running: Annotated[Running, Parameter(name="*")],
) -> None:
    """Write the features, and any weights, to a Zarr store, which later jobs need not parse.

    Parameters
    ----------
    inputs
        Whatever `cluster` takes.
    """
    from nanscale.cli import files

    files.convert(inputs, (reading or Reading()).with_commas_split(), running)


@app.command
def inspect(
    *inputs: str,
    reading: Annotated[Reading | None, Parameter(name="*")] = None,
    storage_option: list[str] | None = None,
    memory: str | None = None,
    scratch: str | None = None,
    json: bool = False,
) -> None:
    """Show how the input is understood, and its gaps.

    Parameters
    ----------
    inputs
        Whatever `cluster` takes.
    storage_option
        KEY=VALUE for the file system of the URLs. It is never shown.
    memory
        The total for data and buffers, such as 2GB.
    scratch
        A folder or URL for temporary stores.
    json
        Print the findings as JSON.
    """
    from nanscale.cli import files

    running = Running(
        output="", storage_option=storage_option, memory=memory, scratch=scratch, json=json
    )
    files.inspect(inputs, (reading or Reading()).with_commas_split(), running)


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
    except (InputError, CycloptsError, OSError) as error:
        secrets = _storage_values(sys.argv[1:] if arguments is None else arguments)
        print(f"nanscale: {without_secrets(str(error), secrets)}", file=sys.stderr)
        return 2 if isinstance(error, InputError | CycloptsError) else 1
    finally:
        log.removeHandler(handler)
    return 0


def program() -> int:
    """`main` in a process of its own."""
    # Importing makes millions of objects that live for good. Sweeping them again and again, and
    # once more at the exit, would take a third of a small job's time.
    gc.set_threshold(200_000, 20, 100)
    code = main()
    gc.freeze()
    return code


def _storage_values(words: Sequence[str]) -> list[str]:
    """Also those of a mistyped option, which the parser's message would repeat."""
    values, is_storage = [], False
    for word in words:
        if word.startswith("-"):
            is_storage, word = word.startswith("--stor"), word.partition("=")[2]
        if is_storage and "=" in word and not word.lower().endswith(("=true", "=false")):
            values.append(word.partition("=")[2])
    return values


def _cluster(inputs: Sequence[str], job: Job) -> None:
    from nanscale.job import stages  # It takes seconds to import, which --help should not.

    show(stages.cluster(inputs, job), job)
