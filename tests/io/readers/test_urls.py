"""Object storage and web servers, both on this machine."""

import functools
import http.server
import threading
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.io.readers import spool
from tests.shared_clusters import on_engines

X = np.random.default_rng(0).normal(size=(60, 2)) + 20 * (np.arange(60) % 2)[:, None]
X[::7, 1] = np.nan
FILES = ["t.csv.gz", "t.xlsx", "t.parquet", "t.npy", "3.nc", "4.nc", "t.zarr"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "in").mkdir()
    frame = pd.DataFrame(X.round(9), columns=["a", "b"])
    frame.to_csv(folder / "t.csv.gz", index=False)
    frame.to_excel(folder / "t.xlsx", index=False)
    frame.to_parquet(folder / "t.parquet", row_group_size=25)
    np.save(folder / "t.npy", frame)
    grid = xr.Dataset({name: ("cell", frame[name].to_numpy()) for name in frame})
    grid.to_netcdf(folder / "3.nc", engine="scipy")
    grid.to_netcdf(folder / "4.nc", engine="h5netcdf")
    grid.to_zarr(folder / "t.zarr", zarr_format=2)
    return folder


@on_engines("threads", "dask")
def test_s3_in_and_out(shared_engine, folder, bucket, s3_options):
    url, filesystem = bucket
    filesystem.put(str(folder), f"{url}/in", recursive=True)
    with ns.engine(shared_engine):
        for name in FILES:
            data = ns.open(f"{url}/in/{name}", storage_options=s3_options)
            assert_array_equal(data.to_numpy(), X.round(9))
        data = ns.open(f"{url}/in/*.parquet", storage_options=s3_options)
        stored = data.to_zarr(f"{url}/rows.zarr", storage_options=s3_options)
        model = ns.KMeans(2, random_state=0).fit(stored)
        model.predict(stored, out=f"{url}/labels", storage_options=s3_options)
    assert_array_equal(stored.to_numpy(), X.round(9))
    labels = zarr.open_array(f"{url}/labels", storage_options=s3_options, mode="r")[:]
    assert_array_equal(labels == labels[1], np.arange(60) % 2)


@on_engines("threads", "dask")
def test_workers_reach_the_temporary_store_of_a_large_file(shared_engine, folder, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 100)
    with ns.engine(shared_engine, scratch="scratch"):
        data = ns.open(folder / "t.csv.gz")
        assert len(list(Path("scratch").glob("*/rows-*"))) >= 1
        assert_array_equal(data.to_numpy(), X.round(9))


@on_engines("threads", "dask")
def test_commands_on_s3_show_and_store_no_secret(shared_engine, folder, bucket, s3_options, capsys):
    url, filesystem = bucket
    filesystem.put(str(folder / "t.csv.gz"), f"{url}/t.csv.gz")
    options = [f"--storage-option={key}={value}" for key, value in s3_options.items()]
    for words, code in [
        (f"inspect {url}/t.csv.gz --json", 0),
        (f"convert {url}/t.csv.gz -o {url}/t.zarr --engine {shared_engine}", 0),
        (f"convert {url}/t.csv.gz -o {url}/t.zarr --overwrite", 0),
        (f"cluster {url}/t.zarr -o out --k 2 --json --engine {shared_engine}", 0),
        (f"predict out {url}/t.csv.gz -o again", 0),
        (f"convert {url}/t.csv.gz -o {url}-none/t.zarr", 2),
        (f"inspect {url}/none.csv", 2),
        (f"inspect s3://me:hunter2/hunter2@{url[5:]}/t.csv.gz", 2),
        (f"inspect {url}/t.csv.gz --storage-options secret=hunter2-secret", 2),
        (f"inspect {url}/t.csv.gz --storage-option=nonsense=hunter2-secret", 2),
    ]:
        assert main([*words.split(), *options]) == code, words
    labels = pd.read_csv("again/labels.csv")["cluster"]
    assert_array_equal(labels == labels[1], np.arange(60) % 2)
    filesystem.invalidate_cache()
    written = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    written += filesystem.cat(filesystem.find(f"{url}/t.zarr")).values()
    everything = b"".join(written) + "".join(capsys.readouterr()).encode()
    assert b"hunter2" not in everything
    assert b"tried again" not in everything  # None of those faults can pass.
    assert b"KEY-FOR-TESTS" not in everything


@pytest.fixture
def web(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_web_server_and_signed_urls(folder, web):
    for name in FILES:
        query = "" if name == "t.zarr" else "?signature=hunter2"
        assert_array_equal(ns.open(f"http://{web}/{name}{query}").to_numpy(), X.round(9))
    (folder / "stray.csv").write_text("a\n1\n2\nthree\n")
    for name in ("none.csv", "stray.csv"):
        url = f"http://me:hunter2@{web}/{name}?signature=hunter2"
        with pytest.raises(ns.InputError, match=f"http://{web}/{name}") as caught:
            ns.open(url)
        assert "hunter2" not in "".join(traceback.format_exception(caught.value))
