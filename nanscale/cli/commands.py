"""The command line. Exit 0: done. Exit 2: bad input or options. Exit 3: the gate. Exit 1: else."""

import contextlib
import gc
import importlib
import io
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from nanscale.analysis.gate import OPEN, Gate, GateStop
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults, FormatOptions, InputOptions
from nanscale.cli.flags import RunFlags, key_values, with_commas_split
from nanscale.cli.job_file import read_job_file
from nanscale.errors import InputError
from nanscale.io.readers.secrets import without_secrets
from nanscale.version import __version__

app = App(
    name="nanscale",
    help="Find the groups in data that has gaps, outliers and more rows than memory holds.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    help_format="plaintext",
    result_action="return_value",
)

_EACH_FIELD = Parameter(name="*")  # A dataclass gives a flag for each of its fields.
_StartFrom = Annotated[
    str | None,
    Parameter(
        help="An earlier result. Its scaling and cluster numbers are kept, and the drift is "
        "reported."
    ),
]


@app.command
def analyze(
    *inputs: str,
    options: Annotated[AnalyzeDefaults | None, _EACH_FIELD] = None,
    start_from: _StartFrom = None,
    gate: Annotated[Gate, _EACH_FIELD] = OPEN,
    flags: Annotated[RunFlags, _EACH_FIELD],
) -> None:
    """Find the groups in a table or a grid, and write a result folder with a report.

    Parameters
    ----------
    inputs
        Files, folders, URLs or patterns: text tables, workbooks, Parquet, .npy, NetCDF or Zarr.
        Or a database, with --query.
    """
    _run_analysis(inputs, with_commas_split(options or AnalyzeDefaults()), start_from, gate, flags)


@app.command
def cluster(
    *inputs: str,
    options: Annotated[AnalysisOptions | None, _EACH_FIELD] = None,
    start_from: _StartFrom = None,
    gate: Annotated[Gate, _EACH_FIELD] = OPEN,
    flags: Annotated[RunFlags, _EACH_FIELD],
) -> None:
    """Like analyze, with defaults that stay: spatial medians of the numeric columns.

    Parameters
    ----------
    inputs
        Files, folders, URLs or patterns: text tables, workbooks, Parquet, .npy, NetCDF or Zarr.
        Or a database, with --query.
    """
    _run_analysis(inputs, with_commas_split(options or AnalysisOptions()), start_from, gate, flags)


@app.command
def predict(
    result: str,
    /,
    *inputs: str,
    formats: Annotated[FormatOptions | None, _EACH_FIELD] = None,
    gate: Annotated[Gate, _EACH_FIELD] = OPEN,
    flags: Annotated[RunFlags, _EACH_FIELD],
) -> None:
    """Label new rows with an earlier result, and report how they have drifted.

    Parameters
    ----------
    result
        The folder that `analyze` or `cluster` wrote.
    inputs
        Data with the same features, in any order. It is read as the result's input was.
        An option below replaces the stored one, and auto brings back the guess.
    """
    _run_prediction(result, inputs, with_commas_split(formats or FormatOptions()), gate, flags)


@app.command
def edit(
    result: str,
    /,
    *inputs: str,
    k: int | None = None,
    merge: list[str] | None = None,
    split: list[int] | None = None,
    name: list[str] | None = None,
    flags: Annotated[RunFlags, _EACH_FIELD],
) -> None:
    """Take another level of a result, or merge, split or name its clusters, as a new result.

    The options apply in the order below. Each uses the numbers that the one before it leaves.

    Parameters
    ----------
    result
        The folder that `analyze` or `edit` wrote. It stays as it is.
    inputs
        The rows that were analysed. They are read with the result's options.
    k
        Take the level with this many clusters, numbered from the largest.
    merge
        Clusters to join, such as 1,4. They take the lowest number, and later numbers close up
        once all merges are made. May be repeated.
    split
        A cluster to divide in two. The smaller part becomes the last cluster. May be repeated.
    name
        NUMBER=NAME, such as 0=Loyal. May be repeated.
    """
    _import_jobs()
    from nanscale.analysis.edits import Edits
    from nanscale.cli.terminal import show
    from nanscale.jobs.jobs import edit_job

    edits = Edits.parsed(k, merge or (), split or (), name or ())
    show(edit_job(result, _at_least_one(inputs), edits, flags.settings()), flags)


@app.command
def convert(
    *inputs: str,
    options: Annotated[InputOptions | None, _EACH_FIELD] = None,
    flags: Annotated[RunFlags, _EACH_FIELD],
) -> None:
    """Write the features, and any weights, to a Zarr store, which later jobs need not parse.

    Parameters
    ----------
    inputs
        Whatever `analyze` takes.
    """
    from nanscale.cli import conversion

    options = with_commas_split(options or InputOptions())
    conversion.convert(_at_least_one(inputs), options, flags)


@app.command
def inspect(
    *inputs: str,
    options: Annotated[InputOptions | None, _EACH_FIELD] = None,
    storage_option: list[str] | None = None,
    memory: str | None = None,
    scratch: str | None = None,
    json: bool = False,
) -> None:
    """Show how the input is understood: each column's kind and why, and its gaps.

    Parameters
    ----------
    inputs
        Whatever `analyze` takes.
    storage_option
        KEY=VALUE for the file system of the URLs. It is never shown.
    memory
        The total for data and buffers, such as 2GB.
    scratch
        A folder or URL for temporary stores.
    json
        Print all this as JSON.
    """
    from nanscale.cli import inspection

    flags = RunFlags(
        output="", storage_option=storage_option, memory=memory, scratch=scratch, json=json
    )
    options = with_commas_split(options or InputOptions())
    inspection.inspect(_at_least_one(inputs), options, flags)


@app.command
def run(job_file: Path, /, *, set: list[str] | None = None) -> None:
    """Run a TOML job file, whose keys are `command`, `input` and that command's options.

    Parameters
    ----------
    job_file
        Paths in it count from its own folder.
    set
        NAME=VALUE, for {NAME} in the file.
    """
    job = read_job_file(job_file, key_values(set or (), "--set"))
    if isinstance(job.options, AnalysisOptions):
        _run_analysis(job.inputs, job.options, job.earlier, job.gate, job.flags)
    else:
        _run_prediction(str(job.earlier), job.inputs, job.options, job.gate, job.flags)


@app.command(name="compile")
def compile_(*, processor: str | None = None) -> None:
    """Compile the kernels ahead of time, so that a first job starts as fast as a later one.

    They are kept under NUMBA_CACHE_DIR, or else in the user's cache folder. Every processor of the
    class can load them from there, also if the folder is read-only.

    Parameters
    ----------
    processor
        A class that this machine belongs to: x86-64-v2, x86-64-v3 (AVX2), x86-64-v4 (AVX-512) or
        armv8-a. Default: the fastest of them.
    """
    from nanscale.jobs.compiling import compile_kernels

    print(f"The kernels are in {compile_kernels(processor)}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    log, handler = logging.getLogger("nanscale"), _ToStderr()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):  # A code page may lack the letters of a column's name.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError, OSError) as error:
        secrets = _storage_values(sys.argv[1:] if arguments is None else arguments)
        print(f"nanscale: {without_secrets(str(error), secrets)}", file=sys.stderr)
        if isinstance(error, GateStop):
            return 3
        return 2 if isinstance(error, InputError | CycloptsError) else 1
    finally:
        log.removeHandler(handler)
    return 0


def program() -> int:
    """`main` in a process of its own."""
    # Sweeping the libraries' objects again and again, and once more at the exit, would take a third
    # of a small job's time.
    gc.set_threshold(200_000, 20, 100)
    code = main()
    gc.freeze()
    return code


class _ToStderr(logging.Handler):
    """It looks up the stream for each line, since a progress bar takes it over while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


def _storage_values(arguments: Sequence[str]) -> list[str]:
    """Also those of a mistyped option, which the parser's message would repeat."""
    values, is_storage = [], False
    for argument in arguments:
        if argument.startswith("-"):
            is_storage, argument = argument.startswith("--stor"), argument.partition("=")[2]
        if is_storage and "=" in argument and not argument.lower().endswith(("=true", "=false")):
            values.append(argument.partition("=")[2])
    return values


def _import_jobs() -> None:
    """Import what a job needs. That takes over a second, which --help should not.

    The objects that it makes live for good, so the garbage collector never looks at them.
    """
    if "nanscale.jobs.jobs" not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module("nanscale.jobs.jobs")
            gc.freeze()
        finally:
            gc.enable()


def _run_analysis(
    inputs: Sequence[str],
    options: AnalysisOptions,
    start_from: str | None,
    gate: Gate,
    flags: RunFlags,
) -> None:
    from nanscale.engines.machine import n_cores
    from nanscale.kernels.ahead import compiling_ahead

    compiles_ahead = isinstance(options, AnalyzeDefaults) and n_cores() > 1
    with compiling_ahead() if compiles_ahead else contextlib.nullcontext(), _printing_a_stop(flags):
        _import_jobs()
        from nanscale.cli.terminal import show
        from nanscale.jobs.jobs import analysis_job

        summary = analysis_job(_at_least_one(inputs), options, start_from, flags.settings(), gate)
        show(summary, flags)


def _run_prediction(
    result: str, inputs: Sequence[str], formats: FormatOptions, gate: Gate, flags: RunFlags
) -> None:
    _import_jobs()
    from nanscale.cli.terminal import show
    from nanscale.jobs.jobs import prediction_job

    with _printing_a_stop(flags):
        summary = prediction_job(result, _at_least_one(inputs), formats, flags.settings(), gate)
    show(summary, flags)


@contextlib.contextmanager
def _printing_a_stop(flags: RunFlags) -> Iterator[None]:
    """With --json, print the gate's verdict in the place of the summary."""
    try:
        yield
    except GateStop as stop:
        if flags.json:
            print(json.dumps(stop.verdict, indent=2))
        raise


def _at_least_one(inputs: Sequence[str]) -> Sequence[str]:
    if not inputs:
        raise InputError("Give at least one input: a file, a folder, a URL or a pattern.")
    if words := [word for word in inputs[1:] if word.isidentifier() and not Path(word).exists()]:
        raise InputError(
            f"The input {words[0]!r} does not exist. If it is a column, write the list with commas "
            "and no spaces: --ids city,year"
        )
    return inputs
