"""Whole jobs: time, passes and peak memory."""

import compileall
import json
import shutil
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
from benchmarks.processes import median_runs, run_analyze, run_code, run_command
from benchmarks.tables import figure, machine, publish, run_parts, seconds
from benchmarks.workers import shown
from nanscale.datasets import add_gaps, blobs
from nanscale.engines.run import Run
from nanscale.io.data import table_of
from nanscale.io.readers.zarr_files import ChunkFiles
from nanscale.kernels.processors import own_classes
from pipelines.prepare_flights import flights_with_weather
from tests import planted, public_data
from tests.loopback import stay_on_loopback

TABLE_PEER = """
import pandas, sklearn.cluster
read = pandas.read_csv if sys.argv[1].endswith(".csv") else pandas.read_parquet
numbers = read(sys.argv[1]).select_dtypes("number")
scores = ((numbers - numbers.mean()) / numbers.std()).fillna(0)
sklearn.cluster.KMeans(int(sys.argv[2]), random_state=0).fit(scores)
"""
BLOBS_PEER = """
import sklearn.cluster, zarr
sklearn.cluster.KMeans(10, random_state=0).fit(zarr.open(sys.argv[1])["values"][:])
"""
EMBEDDINGS_PEER = """
import numpy, sklearn.cluster, sklearn.decomposition
scores = sklearn.decomposition.PCA(50, random_state=0).fit_transform(numpy.load(sys.argv[1]))
sklearn.cluster.KMeans(20, random_state=0).fit(scores)
"""
ANOTHER_PROCESSOR = {
    "x86-64-v4": "skylake-avx512",
    "x86-64-v3": "haswell",
    "x86-64-v2": "nehalem",
    "armv8-a": "neoverse-n1",
}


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


def embeddings(n_rows, n_columns=384, n_topics=20, n_factors=64):
    """Rows of length 1, about topics that differ in a few factors of falling strength."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(n_topics, n_factors))[rng.integers(n_topics, size=n_rows)]
    factors += rng.normal(size=factors.shape)
    axes = rng.normal(size=(n_factors, n_columns)) / np.sqrt(1 + np.arange(n_factors))[:, None]
    rows = factors.astype("f4") @ axes.astype("f4") + rng.standard_normal((n_rows, n_columns), "f4")
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def beside(work, ours, against, theirs):
    """A line of the table `everyday`."""
    print(work, ours.summary["timings"])
    return {
        "work": work,
        "K": ours.summary["k"],
        "nanscale": f"{ours.seconds:.1f} s, {ours.peak / 1e9:.1f} GB",
        "against": against,
        "its time": f"{theirs.seconds:.1f} s, {theirs.peak / 1e9:.1f} GB",
        "ratio of the times": figure(ours.seconds / theirs.seconds),
    }


def real_table_lines(flights, compiled, repeats):
    """Return the lines of the real tables, and those of the first runs."""
    of_class = own_classes()[0]
    another = of_class.environment() | {"NUMBA_CPU_NAME": ANOTHER_PROCESSOR[of_class.name]}

    def on_new_node():
        with tempfile.TemporaryDirectory() as cache:
            shutil.copytree(compiled, cache, dirs_exist_ok=True)
            return run_analyze(flights, NUMBA_CACHE_DIR=cache, **another)

    penguins = public_data.FOLDER / "tables" / "penguins_raw.csv"
    with tempfile.TemporaryDirectory() as cache:
        first = run_analyze(flights, NUMBA_CACHE_DIR=cache)
        contenders = [
            partial(run_analyze, flights, NUMBA_CACHE_DIR=cache),
            partial(run_code, TABLE_PEER, flights, "4"),
            on_new_node,
            partial(run_analyze, penguins, NUMBA_CACHE_DIR=compiled),
            partial(run_code, TABLE_PEER, penguins, "3"),
        ]
        later, peer, new_node, small, small_peer = median_runs(contenders, repeats)
    usual = "Filling the gaps, and one `KMeans`"
    return [
        beside("`analyze`, the flights", later, usual, peer),
        beside("`analyze`, the penguins", small, usual, small_peer),
    ], [
        beside("The first run on the flights", first, "A later one", later),
        beside("The first after `nanscale compile`", new_node, "A later one", later),
    ]


def generated_lines(folder, compiled, n_blobs, n_embeddings, repeats):
    """Return the lines of the blobs and the embeddings."""
    data, made = ten_blobs(n_blobs)
    data.to_zarr(with_gaps := folder / "gaps.zarr")
    made.data.to_zarr(complete := folder / "complete.zarr")
    np.save(wide := folder / "embeddings.npy", embeddings(n_embeddings))
    contenders = [
        partial(run_analyze, with_gaps, NUMBA_CACHE_DIR=compiled),
        partial(run_analyze, with_gaps, command="cluster", NUMBA_CACHE_DIR=compiled),
        partial(run_code, BLOBS_PEER, complete),
        partial(run_analyze, wide, NUMBA_CACHE_DIR=compiled),
        partial(run_code, EMBEDDINGS_PEER, wide),
    ]
    analyzed, clustered, peer, of_wide, wide_peer = median_runs(contenders, repeats)
    usual, reduced = "One `KMeans`, without gaps", "`PCA`, and one `KMeans`"
    return [
        beside(f"`analyze`, {n_blobs:,} × 32 blobs", analyzed, usual, peer),
        beside("`cluster`, the same blobs", clustered, usual, peer),
        beside(f"`analyze`, {n_embeddings:,} × 384 embeddings", of_wide, reduced, wide_peer),
    ]


def everyday(n_flights=None, n_blobs=8_000_000, n_embeddings=200_000, repeats=3):
    compileall.compile_dir(Path(ns.__file__).parent, quiet=1)  # As an install does.
    with tempfile.TemporaryDirectory() as name:
        folder, compiled = Path(name), f"{name}/kernels"
        compiling = run_command("compile", NUMBA_CACHE_DIR=compiled)
        flights = folder / "flights.parquet"
        flights_with_weather(with_words=True)[:n_flights].to_parquet(flights, row_group_size=2**16)
        real, first_runs = real_table_lines(flights, compiled, repeats)
        generated = generated_lines(folder, compiled, n_blobs, n_embeddings, repeats)
    note = f"`nanscale compile` took {compiling.seconds:.0f} s. {machine()}."
    publish("everyday", [*real, *generated, *first_runs], note)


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


def billion(n_rows=10**9):
    (data, made), resident, ended = ten_blobs(n_rows, 8), [], threading.Event()
    [generating] = seconds({"once": partial(decode, data)}, repeats=1).values()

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
        "generating the rows once": f"{generating:.0f} s",
        "ratio": figure(took / generating),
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    run_parts(everyday, small_tables, tenfold, largest, mixed, rings, billion)
