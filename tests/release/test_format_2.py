"""The results that `analyze` of commit a13e246 stored still open, predict and can be carried on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests import job_runs
from tests.release.cases import ANALYZED, FORMAT_2, analyze_command

each_result = pytest.mark.parametrize("name", ANALYZED)


@each_result
def test_a_result_predicts_the_same_labels_confidence_and_outlier_scores(name, tmp_path):
    result, source = FORMAT_2 / name, ANALYZED[name][0]
    assert main(["predict", str(result), str(source), "-o", str(tmp_path)]) == 0
    found, released = job_runs.stored(tmp_path), job_runs.stored(result)
    assert job_runs.summary(tmp_path)["format_version"] == 2
    assert len(np.unique(released.labels)) >= 3
    assert_array_equal(found.labels, released.labels)
    assert_allclose(found.confidence, released.confidence, rtol=1e-5, atol=1e-12)
    assert_allclose(found.outlier_score, released.outlier_score, atol=1e-5)
    assert_allclose(found.centers, released.centers)


@each_result
def test_a_loaded_result_is_whole(name):
    loaded, source = ns.load(FORMAT_2 / name), ANALYZED[name][0]
    released, summary = job_runs.stored(FORMAT_2 / name), job_runs.summary(FORMAT_2 / name)
    assert_array_equal(loaded.labels, released.labels)
    assert_array_equal(loaded.predict(source), released.labels)
    with np.load(FORMAT_2 / "probabilities.npz") as probabilities:
        assert_allclose(loaded.predict_proba(source), probabilities[name], atol=1e-6)
    assert loaded.clusters["stability"].tolist() == [c["stability"] for c in summary["clusters"]]
    assert loaded.columns.query("used").index.tolist() == summary["features"]
    scaler, model = loaded
    labels = np.asarray(model.predict(scaler.transform(source)))
    assert_array_equal(labels, released.labels)


@each_result
def test_a_job_starts_from_a_result(name, tmp_path):
    assert main([*analyze_command(name, tmp_path), f"--start-from={FORMAT_2 / name}"]) == 0
    is_same = job_runs.stored(tmp_path).labels == job_runs.stored(FORMAT_2 / name).labels
    assert is_same.mean() > 0.97
    assert max(map(abs, job_runs.summary(tmp_path)["drift"]["size_share_changes"])) < 0.02
