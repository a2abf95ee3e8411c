"""The driver is killed with SIGKILL, and the job is run again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import nanscale as ns
from nanscale.cli import main
from nanscale.engines.passes import Passes
from nanscale.results import lock
from nanscale.results.folder import UNFINISHED
from tests import job_runs
from tests.engines import probes
from tests.jobs.killed import run_until

IN_THE_FIT = r"rename .*/fit-000003"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The input, the job's undisturbed result, and an older result of another job."""
    folder = tmp_path_factory.mktemp("checkpoints")
    probes.store(folder / "rows.zarr", probes.rows_with_gaps())
    assert job_runs.run(folder / "rows.zarr", folder / "new") == 0
    assert job_runs.run(folder / "rows.zarr", folder / "old", "--scale=none") == 0
    return folder


@pytest.fixture
def computed(monkeypatch):
    """Grows with each pass over all rows that really runs."""
    passes, compute = [], Passes._compute

    def counting(self, work):
        passes.extend([work] * (self._intercept is not None))
        return compute(self, work)

    monkeypatch.setattr(Passes, "_compute", counting)
    return passes


def scaling(folder, storage_options=None):
    return ns.load(folder, storage_options=storage_options).scaler.scale_.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "n_left"),
    [
        (r"rename .*/scale-000000", lambda n_passes: n_passes),
        (IN_THE_FIT, lambda n_passes: n_passes - 4),
        (r"rename .*/labels/3$", lambda _: 1),
        (r"rename .*summary.json.part", lambda _: 1),
    ],
    ids=["scale", "fit", "labels", "summary"],
)
def test_the_old_result_stays_and_the_rerun_resumes(made, tmp_path, computed, step, n_left):
    out = shutil.copytree(made / "old", tmp_path / "out")
    words = job_runs.words(made / "rows.zarr", out, "--overwrite")
    run_until(step, words)
    outside = {
        name: b for name, b in job_runs.contents(out).items() if not name.startswith(UNFINISHED)
    }
    assert outside == job_runs.contents(made / "old")
    assert scaling(out) == scaling(made / "old")

    assert main(words) == 0
    found, expected = job_runs.summary(out), job_runs.summary(made / "new")
    n_passes = expected["n_passes"]
    assert len(computed) == n_left(n_passes)
    assert found["n_resumed_passes"] == n_passes - len(computed)
    varying = {"timings": None, "n_resumed_passes": None}
    assert found | varying == expected | varying
    assert job_runs.contents(out / "result.zarr") == job_runs.contents(made / "new" / "result.zarr")
    assert not (out / UNFINISHED).exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [
        r"rename .*replaced/result.zarr$",
        r"rename .*out/result.zarr$",
        r"rename .*out/summary.json$",
        r"rmtree .*draft-",
    ],
    ids=["old store", "new store", "new summary", "tidying"],
)
def test_killed_in_the_move_the_folder_has_one_whole_result(made, tmp_path, computed, step):
    out = shutil.copytree(made / "old", tmp_path / "out")
    words = job_runs.words(made / "rows.zarr", out, "--overwrite")
    run_until(step, words)
    if (out / "summary.json").exists():
        job_runs.assert_same_result(out, made / "new")
    assert scaling(out) == scaling(made / "new")
    assert (main(words), computed) == (0, [])
    assert job_runs.contents(out).keys() == job_runs.contents(made / "new").keys()
    job_runs.assert_same_result(out, made / "new")


@pytest.mark.parametrize("step", [r"copy .*replaced/summary", r"copy .*result.zarr$"])
def test_killed_in_the_move_in_object_storage(made, s3, monkeypatch, computed, step):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    out, options = f"s3://bucket/killed-{len(step)}", [*job_runs.storage_words(s3), "--overwrite"]
    assert job_runs.run(made / "rows.zarr", out, *options, "--scale=none") == 0
    run_until(step, job_runs.words(made / "rows.zarr", out, *options))
    assert scaling(out, s3) == scaling(made / ("old" if "replaced" in step else "new"))
    computed.clear()
    assert (job_runs.run(made / "rows.zarr", out, *options), computed) == (0, [])
    job_runs.assert_same_result(out, made / "new", s3)


@pytest.mark.slow
def test_a_first_run_that_was_killed(made, tmp_path, computed, capsys):
    source, out = shutil.copytree(made / "rows.zarr", tmp_path / "rows.zarr"), tmp_path / "out"
    run_until(IN_THE_FIT, job_runs.words(source, out))
    with pytest.raises(ns.InputError, match="not a finished"):
        ns.load(out)

    assert job_runs.run(source, out, "--seed=1") == 2
    assert "Changed since: --seed." in capsys.readouterr().err
    assert job_runs.run(tmp_path / "mistyped.zarr", out, "--overwrite") == 2
    damaged = shutil.copytree(out, tmp_path / "damaged")
    for record in (damaged / UNFINISHED / "checkpoints").glob("fit-000001*"):
        record.write_bytes(record.read_bytes()[:-100])
    assert job_runs.run(source, damaged) == 0
    assert job_runs.summary(damaged)["n_resumed_passes"] == 3
    job_runs.assert_same_result(damaged, made / "new")

    zarr.open_array(source)[0] = 0
    assert job_runs.run(source, out) == 2
    assert "Changed since: the input." in capsys.readouterr().err
    assert job_runs.run(source, out, "--overwrite") == 0
    assert job_runs.summary(out)["n_resumed_passes"] == 0


@pytest.mark.slow
def test_the_rerun_removes_the_temporary_stores_of_the_killed_run(tmp_path):
    rows = np.zeros((2**20 + 2**14, 32), "f4")  # Too large for one block, so it is regrouped.
    rows[:4] = np.eye(4, 32)
    source = probes.store(tmp_path / "columns.zarr", rows, chunks=(len(rows), 1))
    (others := tmp_path / "scratch" / "nanscale-of-another-job").mkdir(parents=True)
    words = job_runs.words(source, tmp_path / "out", "--scratch", others.parent)
    run_until(r"rename .*/scale-000000", words)
    assert len(list(others.parent.iterdir())) == 2
    assert main([*words, "--features=unknown"]) == 2
    assert list(others.parent.iterdir()) == [others]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--method=spatial-median --scale=robust --init=k-means||",
        "--method=median --init=maximin",
        "--method=mean --missing=two-stage --init=sk-means||",
        "--missing=partial --init=srpk-means||",
        "--init=dob-scv",
    ],
)
def test_every_pass_of_every_method_is_recalled(frame, cluster, monkeypatch, computed, options):
    with monkeypatch.context() as patch:
        patch.setattr("nanscale.analysis.pipeline.open_draft", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cluster("t.csv", *options.split())
    assert list(Path("out", UNFINISHED, "checkpoints").iterdir())
    computed.clear()
    assert cluster("t.csv", *options.split()) == 0
    assert ["_LabelBlock" in repr(work) for work in computed] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "mixture", "mean"])
def test_so_is_every_pass_of_analyze(made, tmp_path, computed, monkeypatch, method):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # The killed run had fewer cores.

    def words(output):
        common = job_runs.words(made / "rows.zarr", tmp_path / output)[1:-1]
        return ["analyze", *common, f"--method={method}"]

    run_until(r"rename .*/labels/0$", words("out"))
    assert main(words("out")) == 0
    assert ["_LabelBlock" in repr(work) for work in computed] == [True]
    assert main(words("undisturbed")) == 0
    job_runs.assert_same_result(tmp_path / "out", tmp_path / "undisturbed")
