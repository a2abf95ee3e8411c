import json
import shutil
from pathlib import Path

import pytest

from nanscale.errors import InputError
from nanscale.job.folder import new_folder


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write(place, text, *names):
    with new_folder(str(place), overwrite=True) as draft:
        for name in names:
            (draft / name).write_text(text)
        summary = {"versions": {"nanscale": "1"}, "files": names}
        (draft / "summary.json").write_text(json.dumps(summary))


def test_rerun_needs_overwrite_and_keeps_the_users_files(cluster):
    assert cluster("t.csv") == 0
    Path("out/labels.parquet").write_text("mine")
    before = contents(".")
    assert cluster("t.csv") == 2
    assert cluster("t.csv", "--overwrite", "--features=z") == 2
    assert contents(".") == before
    assert cluster("t.csv", "--overwrite", "--features=a") == 0
    assert Path("out/labels.parquet").read_text() == "mine"
    assert json.loads(Path("out/summary.json").read_text())["features"] == ["a"]


def test_what_nanscale_did_not_write_is_never_replaced(tmp_path):
    write(tmp_path, "old", "result.zarr")
    (tmp_path / "labels.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="did not write"):
        write(tmp_path, "new", "result.zarr", "labels.csv")
    assert contents(tmp_path) == before
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(InputError, match="not a nanscale result"):
        write(tmp_path, "new", "result.zarr")


def test_a_failed_move_is_undone(tmp_path, monkeypatch):
    write(tmp_path, "old", "result.zarr", "labels.csv")
    before, move, calls = contents(tmp_path), shutil.move, iter(range(99))

    def fail_once(source, target):
        if next(calls) == 4:
            raise OSError("disk full")
        move(source, target)

    monkeypatch.setattr(shutil, "move", fail_once)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path, "new", "result.zarr", "labels.csv")
    assert contents(tmp_path) == before
