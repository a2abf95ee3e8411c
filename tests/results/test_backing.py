"""A result's labels and `save`, from an analysis and from a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.results.files import result_zarr
from nanscale.results.folder import UNFINISHED, claimed
from nanscale.results.path import ResultPath
from tests import job_runs
from tests.release.cases import FORMAT_1, RESULTS

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


@pytest.fixture
def result(frame):
    return ns.analyze("t.csv", k=3)


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_answers_and_is_copied_whole(name, tmp_path):
    result, summary = ns.load(FORMAT_1 / name), job_runs.summary(FORMAT_1 / name)
    assert (result.k, result.notices) == (summary["k"], summary["notices"])
    assert result.reason == (summary["choice"] or {}).get("reason")
    assert result.ranking.reset_index().to_dict("records") == summary["ranking"]
    assert_array_equal(result.labels, job_runs.stored(FORMAT_1 / name).labels)
    result.save(tmp_path)
    assert job_runs.contents(tmp_path) == job_runs.contents(FORMAT_1 / name)


@pytest.mark.slow
def test_so_is_that_of_predict(result):
    result.save("out")
    assert main(["predict", "out", "t.csv", "-o", "new"]) == 0
    new = ns.load("new")
    assert_array_equal(new.labels, result.labels)
    assert (new.k, new.reason, len(new.ranking)) == (3, None, 0)
    assert list(new.ranking) == list(result.ranking)
    assert "3 clusters" in new._repr_html_()
    new.save("copy")
    assert job_runs.contents("copy") == job_runs.contents("new")


@pytest.mark.slow
def test_what_is_there_is_never_harmed(result, frame):
    ns.analyze(frame, k=2).save("out")
    Path("out/notes.txt").write_text("mine")
    before = job_runs.contents(".")
    for path, message in [("out", "overwrite=True"), (".", "not a nanscale"), ("", "is empty")]:
        with pytest.raises(ns.InputError, match=message):
            result.save(path, overwrite=path != "out")
    with claimed(ResultPath.at("out", {})), pytest.raises(ns.InputError, match="Another"):
        result.save("out", overwrite=True)
    assert job_runs.contents(".") == before
    result.save("out", overwrite=True)
    ns.load("out").save("out", overwrite=True)
    assert_array_equal(ns.load("out").labels, result.labels)
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_nor_are_the_checkpoints_of_an_unfinished_job(result, cluster, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr("nanscale.analysis.pipeline.open_draft", lambda *_: 1 / 0)
        cluster("t.csv")
    before = job_runs.contents("out")
    with pytest.raises(ns.InputError, match="unfinished job"):
        result.save("out")
    assert job_runs.contents("out") == before
    result.save("out", overwrite=True)
    assert not Path("out", UNFINISHED).exists()


@pytest.mark.slow
@pytest.mark.parametrize("is_stored", [False, True])
def test_an_input_that_has_changed_is_not_saved(frame, is_stored):
    rows = np.ascontiguousarray(frame)
    rows = zarr.create_array("a.zarr", data=rows) if is_stored else rows
    result = ns.analyze(rows, k=3)
    rows[:] = np.roll(rows[:], 1, axis=0)
    with pytest.raises(ns.InputError, match="input has changed"):
        result.save("out")
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_a_loaded_result_never_gives_the_labels_of_another(result, frame, monkeypatch, is_large):
    monkeypatch.setattr(result_zarr, "_MAX_ROWS_IN_MEMORY", 60 - is_large)
    result.save("out")
    loaded, unread = ns.load("out"), ns.load("out")
    assert hasattr(loaded.labels, "dask") == is_large
    assert_array_equal(loaded.labels, result.labels)
    ns.analyze(frame, k=2).save("out", overwrite=True)
    late = [lambda: unread.labels, lambda: unread.save("copy")]
    for use in late + [lambda: np.asarray(loaded.labels)] * is_large:
        with pytest.raises(ns.InputError, match="replaced or removed"):
            use()
    assert_array_equal(unread.predict(frame), result.labels)


@pytest.mark.slow
def test_a_result_without_its_labels_still_predicts(result, frame):
    result.save("out")
    Path("out/result.zarr/labels/0").unlink()
    loaded = ns.load("out")
    assert_array_equal(loaded.predict(frame), result.labels)
    with pytest.raises(ns.InputError, match="damaged"):
        np.asarray(loaded.labels)
    with pytest.raises(ns.InputError, match="lost files"):
        loaded.save("copy")


def test_a_result_that_was_killed_in_its_move_is_copied_whole(result):
    result.save("out")
    expected = job_runs.contents("out")
    (draft := Path("out", UNFINISHED, f"draft-{'0' * 12}")).mkdir(parents=True)
    for name in ("summary.json", "result.zarr"):
        shutil.move(f"out/{name}", draft)
    ns.load("out").save("copy")
    assert job_runs.contents("copy") == expected


def test_at_urls(result, s3):
    result.save("here")
    result.save("s3://bucket/saved", storage_options=s3)
    ns.load("s3://bucket/saved", storage_options=s3).save("s3://bucket/copied")
    loaded = ns.load("s3://bucket/copied", storage_options=s3)
    assert_array_equal(loaded.labels, result.labels)
    loaded.save("back")
    assert job_runs.contents("back") == job_runs.contents("here")
    ns.load("back").save("s3://bucket/uploaded", storage_options=s3)
    job_runs.assert_same_result("s3://bucket/uploaded", "here", s3)
    assert_array_equal(loaded.predict("t.csv", out="s3://bucket/labels.zarr"), result.labels)
