"""Run `nanscale cluster` in this process, and compare results."""

import json
from pathlib import Path

import xarray as xr

from nanscale.cli import main


def words(source, output, *more):
    return ["cluster", str(source), "-o", str(output), "--k=4", "--method=mean", *map(str, more)]


def run(source, output, *more):
    """The exit code."""
    return main(words(source, output, *more))


def storage_words(storage_options):
    return [f"--storage-option={key}={value}" for key, value in storage_options.items()]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def stored(folder, storage_options=None):
    return xr.open_zarr(f"{folder}/result.zarr", storage_options=storage_options).compute()


def assert_same_result(folder, expected, storage_options=None):
    found, expected = stored(folder, storage_options), stored(expected)
    xr.testing.assert_equal(found.labels, expected.labels)
    xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def contents(folder):
    """The bytes of every file, by its path inside the folder."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
