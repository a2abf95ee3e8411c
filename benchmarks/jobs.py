"""Whole runs of `nanscale analyze`: time, passes and peak memory."""

import json
import statistics
import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks.processes import median_runs, run_analyze, run_code
from benchmarks.tables import figure, machine, publish, run_parts, seconds
from benchmarks.workers import shown
from nanscale.datasets import add_gaps, blobs
from nanscale.engines.run import Run
from nanscale.io.data import table_of
from nanscale.io.readers.zarr_files import ChunkFiles
from tests import planted, public_data
from tests.loopback import stay_on_loopback

ONE_K = """
import sklearn.cluster, zarr
sklearn.cluster.KMeans(10, random_state=0).fit(zarr.open(sys.argv[1])["values"][:])
"""


def described(run, data, options, centers):
    n_rows, n_features = data.shape
    return {
        "data": f"{n_rows:,} × {n_features} ({n_rows * n_features * 4 / 1e9:.1f} GB)",
        "options": f"`{' '.join(options)}`",
        "time": f"{run.seconds:.0f} s",
        "reads of the data": run.summary["n_passes"],
        "peak memory": f"{run.peak / 1e9:.2f} GB",
        "K": run.summary["k"],
        "true clusters missed": ns.metrics.centroid_index(centers, run.summary["centers"]),
    }


def ten_blobs(n_rows, n_features=32):
    made = blobs(n_rows, n_features, 10, center_norm=20, random_state=0)
    return add_gaps(made.data, 0.1, random_state=1), made


def one_k():
    with tempfile.TemporaryDirectory() as folder:
        data, made = ten_blobs(8_000_000)
        with_gaps, complete = Path(folder) / "gaps.zarr", Path(folder) / "complete.zarr"
        data.to_zarr(with_gaps)
        made.data.to_zarr(complete)
        contenders = [partial(run_analyze, with_gaps), partial(run_code, ONE_K, complete)]
        ours, theirs = median_runs(contenders)
    print(ours.summary["timings"])
    row = {
        "scikit-learn, K given": f"{theirs.seconds:.1f} s, {theirs.peak / 1e9:.1f} GB",
        "`analyze`": f"{ours.seconds:.1f} s, {ours.peak / 1e9:.1f} GB",
        "its K": ours.summary["k"],
        "ratio of the times": figure(ours.seconds / theirs.seconds),
    }
    publish("one k", [row], f"{machine()}.")


def tenfold():
    sets, options = [ten_blobs(n) for n in (3_200_000, 32_000_000)], ["--memory", "1GB"]
    with tempfile.TemporaryDirectory() as folder:
        stores = [Path(folder) / f"{at}.zarr" for at in range(len(sets))]
        for (data, _), store in zip(sets, stores, strict=True):
            data.to_zarr(store)
        runs = median_runs([partial(run_analyze, store, *options) for store in stores])
    pairs = zip(runs, sets, strict=True)
    table = [described(run, data, options, made.centers) for run, (data, made) in pairs]
    growth = figure(runs[1].seconds / runs[0].seconds)
    publish("tenfold", table, f"Ten times the rows take {growth} the time. {machine()}, threads.")


def gaps_in_every_other_row(block):
    luck = np.random.default_rng(block.rows.start).random(block.values.shape, np.float32)
    return np.where((luck < 0.1) & (block.positions % 2 == 0)[:, None], np.nan, block.values)


def decode(data):
    with (
        ns.engine("threads", memory="2GB"),
        Run().passes(table_of(data).source, "decoding", keep=False) as passes,
    ):
        passes.reduce(len)


def decode_through_zarr(data):
    with mock.patch.object(ChunkFiles, "read", return_value=None):
        decode(data)


def largest():
    made, options = ns.datasets.spheres(16_334_970, 128, 10, random_state=0), ["--k", "10"]
    options += ["--memory", "2GB"]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "rows.zarr"
        data = ns.Data(table_of(made.data).mapped(gaps_in_every_other_row)).to_zarr(store)
        took = seconds({way: partial(way, data) for way in (decode_through_zarr, decode)})
        run = run_analyze(store, *options)
    print(run.summary["timings"])
    of_zarr, own = (figure(run.seconds / each) for each in took.values())
    note = f"That is {of_zarr} one decoding of the store by zarr, and {own} one by nanscale."
    publish("largest", [described(run, data, options, made.centers)], f"{note} {machine()}.")


def on_engines(frame, classes, scored=slice(None), engines=("threads", "dask", "ray")):
    """A row for the same job on each engine. The ARI is that of the `scored` rows."""
    table, first = [], None
    with tempfile.TemporaryDirectory() as folder:
        stay_on_loopback(Path(folder))
        file = Path(folder) / "rows.parquet"
        pq.write_table(pa.Table.from_pandas(frame), file)
        del frame
        for engine in engines:
            output = Path(folder) / engine
            run = run_analyze(file, "--memory", "1GB", "--engine", engine, output=output)
            labels = np.asarray(ns.load(output).labels)
            first = labels if first is None else first
            print(run.summary["timings"])
            row = {
                "engine": engine,
                "time": f"{run.seconds:.0f} s",
                "peak memory of the driver": f"{run.peak / 1e9:.2f} GB",
                "K": run.summary["k"],
                "ARI": f"{adjusted_rand_score(classes[scored], labels[scored]):.3f}",
                "labels unlike those on threads": np.count_nonzero(labels != first),
            }
            table.append(shown(row))
    return table


def mixed():
    table = on_engines(*planted.planted("numbers and answers", 10_000_000, 4, seed=0))
    publish("mixed", table, f"{machine()}.")


def two_rings(n_rows):
    """Rings and two columns of noise, with gaps; the classes; the rows that have both x and y."""
    rng = np.random.default_rng(0)
    classes, angles = rng.integers(2, size=n_rows), rng.uniform(0, 2 * np.pi, n_rows)
    radii = 1 + classes + rng.normal(0, 0.1, n_rows)
    noise = {"normal": rng.normal(size=n_rows), "uniform": rng.random(n_rows)}
    frame = pd.DataFrame({"x": radii * np.cos(angles), "y": radii * np.sin(angles), **noise})
    frame = frame.astype("float32").mask(rng.random(frame.shape) < 0.1)
    return frame, classes, frame[["x", "y"]].notna().all(axis=1).to_numpy()


def rings():
    publish("rings", on_engines(*two_rings(5_000_000)), f"{machine()}.")


def billion():
    (data, made), resident, ended = ten_blobs(10**9, 8), [], threading.Event()

    def watch():
        while not ended.wait(0.2):
            resident.append(psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder, ns.engine("threads", memory="2GB"):
        began = time.perf_counter()
        result = ns.analyze(data)
        result.save(folder)
        took = time.perf_counter() - began
        ended.set()
        summary = json.loads((Path(folder) / "summary.json").read_text())
        some = slice(-(10**6), None)
        ari = adjusted_rand_score(made.labels[some], ns.load(folder).labels[some])
    peaks = (f"{quarter.max() / 1e9:.2f}" for quarter in np.array_split(resident, 4))
    row = {
        "time": f"{took:.0f} s",
        "passes": summary["n_passes"] + 1,  # Saving labels the rows once more.
        "K": result.k,
        "ARI of the last million": f"{ari:.3f}",
        "peak memory in each quarter of the run": f"{', '.join(peaks)} GB",
    }
    publish("billion", [row], f"{machine()}.")


def small_tables():
    work = {
        name: partial(ns.analyze, frame)
        for name, frame, _ in public_data.with_classes("groups", 0.1)
    }
    times = seconds(work)
    slowest = max(times, key=times.get)
    row = {
        "median table": f"{statistics.median(times.values()):.1f} s",
        "slowest table": f"{times[slowest]:.1f} s ({slowest})",
    }
    publish("small tables", [row], f"{machine()}.")


def penguins():
    file, first, later = public_data.FOLDER / "tables" / "penguins_raw.csv", [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            fresh = {"NUMBA_CACHE_DIR": cache, "MPLCONFIGDIR": cache}
            first.append(run_analyze(file, **fresh).seconds)
            later.append(run_analyze(file, **fresh).seconds)
    table = [
        {"run": title, "time": figure(statistics.median(times), unit=" s")}
        for title, times in [("the first, which compiles", first), ("later ones", later)]
    ]
    publish("penguins", table, f"{machine()}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    run_parts(penguins, small_tables, one_k, tenfold, largest, mixed, rings, billion)
