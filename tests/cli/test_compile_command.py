"""`nanscale compile`, and the jobs that find its kernels."""

import os
import subprocess
import sys

import pytest
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale.cli import main
from nanscale.jobs import compiling
from nanscale.kernels.cache import Cache
from nanscale.kernels.processors import CLASSES, own_classes
from tests import planted

V3 = next(each for each in CLASSES if each.name == "x86-64-v3")
needs_v3 = pytest.mark.skipif(V3 not in own_classes(), reason="It runs code for x86-64-v3.")


def run(*arguments, **environment):
    command = [sys.executable, *arguments]
    ended = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.strip()


@needs_v3
@pytest.mark.slow
def test_jobs_on_another_processor_of_the_class_compile_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "kernels"))
    said = run("-m", "nanscale", "compile", "--processor", V3.name)
    assert said == f"The kernels are in {next(cache.rglob(V3.name))}"
    compiled = sorted(cache.rglob("*.code"))

    frame, classes = planted.planted("numbers and answers", 100_000, 4, seed=0)
    frame.to_parquet(table := tmp_path / "table.parquet")
    made = ns.datasets.blobs(200_000, 8, 4, center_norm=20, random_state=0)
    ns.datasets.add_gaps(made.data, 0.1, random_state=1).to_zarr(array := tmp_path / "array.zarr")
    haswell = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": f"{V3.llvm_features},+pclmul"}
    for at, (command, source, truth) in enumerate(
        [
            ("analyze", table, classes),
            ("analyze", array, made.labels[:]),
            ("cluster", array, made.labels[:]),
        ]
    ):
        run("-m", "nanscale", command, source, "-o", tmp_path / str(at), "--k", "3:5", **haswell)
        assert adjusted_rand_score(truth, ns.load(tmp_path / str(at)).labels) > 0.95
    assert sorted(cache.rglob("*.code")) == compiled


@needs_v3
@pytest.mark.slow
@pytest.mark.parametrize(("lacking", "expected"), [("none", "x86-64-v3"), ("+fma", "x86-64-v2")])
def test_a_processor_takes_the_fastest_class_that_it_belongs_to(tmp_path, lacking, expected):
    code = """
from nanscale.kernels.cache import find_cache
for name in ("x86-64-v2", "x86-64-v3", "x86-64-v4", "armv8-a"):
    (find_cache().writable / name).mkdir()
from nanscale.kernels.processors import CLASS_IN_USE
print(CLASS_IN_USE.name)
"""
    features = ",".join(feature for feature in V3.features if feature != lacking)
    assert run("-c", code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_FEATURES=features) == expected


@needs_v3
def test_a_class_that_the_machine_cannot_run_is_refused(capsys):
    assert main(["compile", "--processor", "armv8-a"]) == 2
    assert "belongs to: " in (message := capsys.readouterr().err)
    assert "x86-64-v3, x86-64-v2" in message


@needs_v3
def test_without_a_folder_to_write_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "find_cache", lambda: Cache((), None))
    assert main(["compile"]) == 2
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err
