"""What commit 5763d45 stored still opens: results of format 1, converted stores and job files."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests import job_runs
from tests.release.cases import FORMAT_1, RESULTS, command

each_result = pytest.mark.parametrize("name", RESULTS)


@each_result
def test_a_result_loads_and_predicts(name, tmp_path):
    result, source = FORMAT_1 / name, FORMAT_1 / RESULTS[name][0]
    stored = job_runs.stored(result)
    assert len(np.unique(stored.labels)) >= 3
    scaler, model = loaded = ns.load(result)
    assert (scaler, model) == (loaded.scaler, loaded.model)
    assert_array_equal(model.cluster_centers_, stored.scaled_centers)
    assert_array_equal(loaded.predict(source), stored.labels)
    assert main(["predict", str(result), str(source), "-o", str(tmp_path)]) == 0
    assert_array_equal(job_runs.stored(tmp_path).labels, stored.labels)


@pytest.mark.slow
@each_result
def test_its_command_still_writes_all_that_it_holds(name, tmp_path):
    source, options = RESULTS[name]
    assert main(command(source, tmp_path, options)) == 0
    found, released = job_runs.stored(tmp_path), job_runs.stored(FORMAT_1 / name)
    assert_array_equal(found.labels, released.labels)
    assert_allclose(found.centers, released.centers)
    assert set(released.variables) <= set(found.variables)
    assert set(job_runs.summary(FORMAT_1 / name)) <= set(job_runs.summary(tmp_path))
    if name != "grid":
        assert (tmp_path / "labels.csv").read_text() == (FORMAT_1 / name / "labels.csv").read_text()


def test_a_job_starts_from_a_result(tmp_path):
    options = ["--k=3", "--na=-200", "--missing=expected", f"--start-from={FORMAT_1}/expected"]
    assert main(command("rows.csv", tmp_path, options)) == 0
    assert job_runs.summary(tmp_path)["drift"]["size_changes"] == [0, 0, 0]


def test_a_converted_store_keeps_its_values_and_weights():
    rows = pd.read_csv(FORMAT_1 / "overlapping.csv")
    data = ns.open(FORMAT_1 / "converted.zarr")
    assert data.feature_names == list("abcd")
    assert_allclose(data.to_numpy(), rows[list("abcd")], rtol=1e-6)
    observed = rows.dropna(subset="a")
    assert_allclose(data.profile()["mean"]["a"], np.average(observed.a, weights=observed.w))


@pytest.mark.slow
@pytest.mark.parametrize(("job_file", "name"), [("every_key", "table"), ("grid_keys", "grid")])
def test_a_job_file_runs(job_file, name, tmp_path):
    assert main(["run", f"{FORMAT_1 / job_file}.toml", "--set", f"output={tmp_path}"]) == 0
    assert_array_equal(job_runs.stored(tmp_path).labels, job_runs.stored(FORMAT_1 / name).labels)


def test_a_newer_format_is_refused_by_name(tmp_path):
    newer = shutil.copytree(FORMAT_1 / "expected", tmp_path / "newer")
    (newer / "summary.json").write_text(
        json.dumps(job_runs.summary(newer) | {"format_version": 99})
    )
    with pytest.raises(ns.InputError, match=r"has result format 99, .* Upgrade"):
        ns.load(newer)
