"""A finished result is never harmed, and nor is anything that nanscale did not write."""

import errno
import os
import resource
import signal
from pathlib import Path

import pytest

from nanscale.errors import InputError
from nanscale.results import lock
from nanscale.results.folder import claimed
from nanscale.results.path import ResultPath
from tests.job_runs import contents, summary


def write(path, text, *names):
    with claimed(ResultPath.at(path, {})) as output:
        for name in names:
            (output.draft / name).write_text(text)
        output.commit({"versions": {"nanscale": "1"}})


def test_another_job_needs_overwrite_and_keeps_the_users_files(cluster):
    assert cluster("t.csv") == 0
    Path("out/labels.parquet").write_text("mine")
    before = contents(".")
    assert cluster("t.csv", "--seed=1") == 2
    assert cluster("t.csv", "--overwrite", "--features=z") == 2
    assert contents(".") == before
    assert cluster("t.csv", "--overwrite", "--features=a") == 0
    assert Path("out/labels.parquet").read_text() == "mine"
    assert summary("out")["features"] == ["a"]


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--overwrite"], ["--engine=tcp://127.0.0.1:9"]])
def test_an_unchanged_rerun_succeeds_without_work(cluster, capsys, more):
    assert cluster("t.csv") == 0
    before, printed = contents("."), capsys.readouterr().out
    assert cluster("t.csv", *more) == 0
    out, err = capsys.readouterr()
    assert (contents("."), out) == (before, printed)
    assert "unchanged" in err


@pytest.mark.slow
@pytest.mark.parametrize("change", ["input", "linked input", "result"])
def test_a_change_is_noticed(cluster, frame, change):
    Path("link.csv").symlink_to("t.csv")
    source = "link.csv" if change == "linked input" else "t.csv"
    assert cluster(source) == 0
    if change == "result":
        Path("out/result.zarr/labels/0").unlink()
    else:
        frame[::-1].to_csv("t.csv", index=False)  # Of the same size.
        os.utime("t.csv", (0, 1))
    assert cluster(source) == 2
    assert cluster(source, "--overwrite") == 0
    assert Path("out/result.zarr/labels/0").exists()


def test_what_nanscale_did_not_write_is_never_replaced(tmp_path):
    write(tmp_path, "old", "result.zarr")
    (tmp_path / "labels.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="did not write"):
        write(tmp_path, "new", "result.zarr", "labels.csv")
    assert contents(tmp_path) == before
    (tmp_path / "summary.json").write_text("{}")
    for path in (tmp_path, tmp_path / "labels.csv"):
        with pytest.raises(InputError, match="not a nanscale result"):
            write(path, "new", "result.zarr")


def test_files_of_the_old_result_alone_go_with_it(tmp_path):
    write(tmp_path, "old", "result.zarr", "labels.csv")
    write(tmp_path, "new", "result.zarr", "labels.parquet")
    assert sorted(contents(tmp_path)) == [
        "checksums.json",
        "labels.parquet",
        "result.zarr",
        "summary.json",
    ]


@pytest.mark.parametrize("failing", range(6))
def test_a_failed_move_is_undone(tmp_path, monkeypatch, failing):
    write(tmp_path, "old", "result.zarr", "labels.csv")
    before, rename, calls = contents(tmp_path), Path.rename, iter(range(99))

    def fail_once(source, target):
        if next(calls) == failing:
            raise OSError("disk full")
        rename(source, target)

    monkeypatch.setattr(Path, "rename", fail_once)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path, "new", "result.zarr", "labels.csv")
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [0, 1000])
def test_a_disk_that_takes_no_more_leaves_the_result(cluster, most_bytes, capsys):
    assert cluster("t.csv") == 0
    before, limits = contents("out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) is signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        assert cluster("t.csv", "--overwrite", "--seed=1") == 1
        assert "File too large" in capsys.readouterr().err.splitlines()[-1]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents("out").items() >= before.items()
    assert cluster("t.csv", "--overwrite", "--seed=1") == 0
    assert contents("out").keys() == before.keys()


def test_on_a_full_disk_checkpoints_give_way(cluster, monkeypatch, capsys):
    write_bytes = ResultPath.write_bytes

    def until_full(path, content):
        if len(list(Path("out").rglob("*.npz"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(path, content)

    monkeypatch.setattr(ResultPath, "write_bytes", until_full)
    assert cluster("t.csv") == 0
    assert capsys.readouterr().err.count("checkpoint could not be written") == 1


def test_a_second_job_on_the_output_is_refused(cluster, capsys):
    assert cluster("t.csv") == 0
    with claimed(ResultPath.at("out", {})) as first:
        (first.draft / "labels.csv").write_text("under way")
        before = contents("out")
        assert cluster("t.csv", "--overwrite", "--seed=1") == 2
        assert contents("out") == before
    assert "Another nanscale job is writing" in capsys.readouterr().err


def test_in_object_storage_too(s3, monkeypatch):
    path = ResultPath.at("s3://bucket/busy", s3)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.6)
    with claimed(path) as first:
        monkeypatch.setattr(lock.time, "sleep", lambda _, sleep=lock.time.sleep: sleep(1))
        with pytest.raises(InputError, match="Another nanscale job"), claimed(path):
            pass
        assert first.is_held()
    assert path.paths() == []


def test_an_empty_lease_lapses(s3, monkeypatch):
    monkeypatch.setattr("nanscale.results.lock.LEASE_SECONDS", 0.3)
    path = ResultPath.at("s3://bucket/empty-lease", s3)
    (lease := path / ".nanscale-unfinished/lock").write_text("")
    with claimed(path):
        assert lease.read_bytes()


def test_a_job_that_has_lost_its_lease_commits_nothing(s3):
    path = ResultPath.at("s3://bucket/lost", s3)
    with claimed(path) as output:
        (output.draft / "labels.csv").write_text("late")
        (path / ".nanscale-unfinished/lock").write_text("another")
        with pytest.raises(InputError, match="Another nanscale job"):
            output.commit({"versions": {"nanscale": "1"}})
    assert path.paths() == ["bucket/lost/.nanscale-unfinished/lock"]
