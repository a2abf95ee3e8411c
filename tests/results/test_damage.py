"""A result with a damaged file gives the right answer, or one message that names the file."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.results import checksums
from nanscale.results.folder import claimed
from nanscale.results.path import ResultPath
from tests.job_runs import contents

RELEASED = Path(__file__).parents[1] / "release/format_2/mixture"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    rng, group = np.random.default_rng(0), np.arange(90) % 3
    rows = pd.DataFrame(rng.normal(size=(90, 2)) + 9 * group[:, None], columns=["a", "b"])
    result = ns.analyze(rows, k=3, method="mixture")
    result.save(folder := tmp_path_factory.mktemp("damage") / "out")
    return folder, rows, result


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def test_any_one_file_may_be_cut_removed_or_changed(saved):
    folder, rows, result = saved
    rng, files, n_refused = np.random.default_rng(0), contents(folder), 0
    always = ["summary.json", "checksums.json", "result.zarr/.zmetadata", "result.zarr/labels/0"]
    names = [*always, *rng.choice([name for name in files if name[-1].isdecimal()], 8)]
    for name in [*names, *rng.choice(sorted(files), 4)]:
        content, file = files[name], folder / name
        changed = bytearray(content)
        changed[rng.integers(len(content))] ^= 1 << int(rng.integers(8))
        for damaged in (content[: rng.integers(len(content))], None, changed):
            file.unlink() if damaged is None else file.write_bytes(damaged)
            try:
                loaded, message = ns.load(folder), name
                assert_array_equal(loaded.labels, result.labels)
                assert_array_equal(loaded.predict(rows), result.labels)
                assert_array_equal(loaded.centers, result.centers)
            except ns.InputError as error:
                message, n_refused = str(error), n_refused + 1
            finally:
                file.write_bytes(content)
            assert name in message
    assert n_refused >= 3 * len(always)


@pytest.mark.parametrize("name", ["mixture_means/0.0", "model/0", ".zmetadata"])
def test_a_released_result_has_its_lengths_checked(tmp_path, name):
    cut(shutil.copytree(RELEASED, tmp_path / "out") / "result.zarr" / name)
    with pytest.raises(ns.InputError, match=f"{name} is damaged"):
        ns.load(tmp_path / "out")


@pytest.mark.parametrize("name", ["labels.csv", "labels.parquet", "summary.json"])
def test_a_cut_file_of_a_released_result_is_noticed_and_replaced(saved, tmp_path, name):
    out = shutil.copytree(RELEASED, tmp_path / "out")
    with claimed(ResultPath.at(out, {})) as output:
        assert output.intact_summary()
        cut(out / name)
        assert not output.intact_summary()
    ns.load(saved[0]).save(out, overwrite=True)
    assert contents(out) == contents(saved[0])


@pytest.mark.parametrize("name", ["labels.csv", "summary.json"])
def test_a_rerun_notices_a_cut_file(cluster, capsys, name):
    assert cluster("t.csv") == 0
    labels = Path("out/labels.csv").read_bytes()
    Path("out/result.zarr/.DS_Store").write_text("")
    assert cluster("t.csv") == 0
    cut(Path("out", name))
    assert cluster("t.csv") == 2
    assert f"{name} is damaged" in capsys.readouterr().err
    assert cluster("t.csv", "--overwrite") == 0
    assert Path("out/labels.csv").read_bytes() == labels
    assert main(["predict", "out", "t.csv", "-o", "new"]) == 0


def test_the_longest_files_have_only_a_length(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_MAX_SUMMED_BYTES", 5)
    (tmp_path / "short").write_text("abc")
    (tmp_path / "long").write_text("abcd")
    found = checksums.Checksums.of(folder := ResultPath.at(tmp_path, {}), ["short", "long"])
    assert found.marks == {"long": [4, None], "short": [3, 0x352441C2]}
    cut(tmp_path / "long")
    with pytest.raises(ns.InputError, match="long is damaged"):
        found.check_files(folder)


def test_a_result_is_never_unpickled(tmp_path):
    store = shutil.copytree(RELEASED, tmp_path / "out") / "result.zarr"
    stored = json.loads((store / ".zmetadata").read_text())
    stored["metadata"]["feature/.zarray"]["compressor"] = {"id": "pickle"}
    (store / ".zmetadata").write_text(json.dumps(stored))
    (store / "feature/0").write_bytes(pickle.dumps(b""))
    with pytest.raises(ns.InputError, match="names the codec 'pickle'"):
        ns.load(tmp_path / "out")
