"""Which files a folder, a pattern or a URL stands for."""

import json

import pandas as pd
import pytest
import s3fs
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests.io.readers.notices import opened


def write(path, *values):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"x": values}).to_parquet(path)


def column(source, **options):
    return opened(source, features="x", **options)[0].to_numpy().ravel().tolist()


@pytest.mark.parametrize("pattern", ["", "**/*.parquet", "*/*.parquet", "**", "*"])
def test_what_writers_leave_behind_is_passed_over(tmp_path, pattern):
    root = tmp_path / "_exports"
    write(root / "day=1/a.parquet", 1.5)
    write(root / "day=2/a.parquet", 2.5)
    for stray in ["_temporary/0/a", "_temporary/a", ".staging/a", "day=1/._a", "day=1/~$a"]:
        write(root / f"{stray}.parquet", 9.5)
    (root / "_SUCCESS").touch()
    assert column(root / pattern) == [1.5, 2.5]


def test_hidden_names_that_a_pattern_asks_for(tmp_path):
    write(tmp_path / "_a.parquet", 1.5)
    write(tmp_path / "b/_old/a.parquet", 2.5)
    assert column(tmp_path / "*.parquet") == [1.5]
    assert column(tmp_path / "*/_o*/*.parquet") == [2.5]


@pytest.mark.parametrize("pattern", ["", "**/*.parquet", "*/*.parquet"])
def test_links_are_followed_and_no_file_comes_twice(tmp_path, pattern):
    write(tmp_path / "t/day=1/a.parquet", 1.5)
    write(tmp_path / "archive/a.parquet", 2.5)
    (tmp_path / "t/day=2").symlink_to(tmp_path / "archive")
    (tmp_path / "t/a").symlink_to("day=1")
    (tmp_path / "t/day=1/up").symlink_to("..")
    assert_array_equal(ns.open(tmp_path / "t" / pattern).to_numpy(), [[1.5, 1], [2.5, 2]])


def test_stored_notices_name_no_folder(tmp_path):
    (folder := tmp_path / "private [1]").mkdir()
    (folder / "t.csv").write_text("A title\n\na,b\n1.5,-\n2.5,3\n9.5,4\n")
    assert main(["cluster", str(folder / "t.csv"), "-o", str(tmp_path / "out"), "--k", "2"]) == 0
    notices = " ".join(json.loads((tmp_path / "out/summary.json").read_text())["notices"])
    assert "line 4 of t.csv" in notices
    assert "private" not in notices
    assert tmp_path.name not in notices


def test_what_another_client_writes_is_seen(bucket, s3_options):
    url, _ = bucket
    other = s3fs.S3FileSystem(**s3_options, skip_instance_cache=True)
    other.pipe(f"{url}/t/a.parquet", pd.DataFrame({"x": [1.5]}).to_parquet())
    assert column(f"{url}/t/*.parquet", storage_options=s3_options) == [1.5]
    other.pipe(f"{url}/t/a.parquet", pd.DataFrame({"x": [2.5, 3.5, 4.5]}).to_parquet())
    for name in ["b", "_temporary/b"]:
        other.pipe(f"{url}/t/{name}.parquet", pd.DataFrame({"x": [5.5]}).to_parquet())
    for source in ["t/*.parquet", "t", "**/*.parquet"]:
        assert column(f"{url}/{source}", storage_options=s3_options) == [2.5, 3.5, 4.5, 5.5]


@pytest.mark.parametrize("cache", ["filecache", "simplecache"])
def test_cached_urls(bucket, s3_options, cache, tmp_path):
    url, filesystem = bucket
    filesystem.pipe(f"{url}/t/a.parquet", pd.DataFrame({"x": [1.5]}).to_parquet())
    filesystem.pipe(f"{url}/a.csv", b"x\n1.5\n")
    for options in (s3_options, {"s3": s3_options, cache: {"cache_storage": str(tmp_path)}}):
        for source in ["t/*.parquet", "t", "a.csv"]:
            assert column(f"{cache}::{url}/{source}", storage_options=options) == [1.5]
    with pytest.raises(ns.InputError, match=f"{url}/none.csv does not exist"):
        ns.open(f"{cache}::{url}/none.csv", storage_options=s3_options)
