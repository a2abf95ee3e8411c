"""What Dask and Ray add to a pass, what reading does, and dask-ml on the same cluster."""

import contextlib
import contextvars
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array
import numpy as np
from distributed import Client, LocalCluster

import nanscale as ns
from benchmarks.tables import figure, machine, publish, run_parts, seconds, speed_row
from nanscale.datasets import add_gaps, blobs
from nanscale.engines.run import Run
from nanscale.io.data import table_of
from nanscale.io.readers.zarr_files import ChunkFiles
from nanscale.methods.relocation.mean import Mean
from tests.loopback import stay_on_loopback

FOLDER = tempfile.TemporaryDirectory()


def stored(name, n_rows, share):
    rows = blobs(n_rows, 32, 32, center_norm=3, random_state=0).data
    return add_gaps(rows, share, random_state=1).to_zarr(Path(FOLDER.name) / name)


def timed_passes(data, work, spec, memory, keep=True):
    """The seconds of one pass after another, whose centres move too far for bounds to help."""
    rng = np.random.default_rng(0)
    with (
        ns.engine(spec, workers=2, memory=memory),
        Run().passes(table_of(data).source, "timing", keep=keep) as passes,
    ):
        while True:
            began = time.perf_counter()
            passes.reduce(work(rng.normal(size=(32, 32)) / 2))
            yield time.perf_counter() - began


def in_turns(contenders, n_turns):
    """Each one's median. The machine's speed changes within seconds, so passes alternate.

    A first pass reads the blocks and loads the kernels, and is left out.
    """
    contexts = [contextvars.copy_context() for _ in contenders]
    pairs = list(zip(contexts, contenders, strict=True))
    times = [[context.run(next, each) for context, each in pairs] for _ in range(n_turns + 1)]
    for context, each in reversed(pairs):
        context.run(each.close)
    return np.median(times[1:], axis=0)


def through_zarr(times):
    with contextlib.closing(times):
        while True:
            with mock.patch.object(ChunkFiles, "read", return_value=None):
                took = next(times)
            yield took


def passes():
    data, cases = stored("2GB", 2**24, 0.1), []
    held = partial(timed_passes, data, Mean().tally, memory="6GB")
    for spec in ("dask", "ray"):
        ours, base = in_turns([held(spec), held("threads")], 40)
        cases.append((f"{spec.title()}, blocks held", ours, "threads", base))
    for memory, keep in (("1GB", False), ("200MB", True)):
        reading = partial(timed_passes, data, lambda _: len, "threads", memory, keep=False)
        streaming = timed_passes(data, Mean().tally, "threads", memory, keep)
        ours, of_zarr, own = in_turns([streaming, through_zarr(reading()), reading()], 15)
        cases.append((f'Streamed, `memory="{memory}"`', ours, "decoding alone, by zarr", of_zarr))
        cases.append(("The same", ours, "decoding alone, by nanscale", own))
    table = [
        {"pass": title, "time": f"{ours:.2f} s", "against": other, "its time": f"{base:.2f} s"}
        | {"ratio": figure(ours / base)}
        for title, ours, other, base in cases
    ]
    publish("engine passes", table, f"{machine()}.")


def with_dask_ml():
    import dask_ml.cluster

    complete, with_gaps = stored("complete", 2_000_000, 0), stored("gaps", 2_000_000, 0.1)
    lazy = dask.array.from_zarr(Path(FOLDER.name) / "complete", "values")
    start = lazy[:32].compute()
    options = {"n_clusters": 32, "init": start, "max_iter": 20, "tol": 0}
    ours, theirs = ns.KMeans(**options), dask_ml.cluster.KMeans(**options)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, ns.engine(client):

        def fit_theirs():
            theirs.fit(lazy.persist())

        objective = ours.fit(complete).inertia_
        took = seconds({"theirs": fit_theirs, "ours": partial(ours.fit, with_gaps)})
        ours.cluster_centers_ = theirs.cluster_centers_.astype(np.float64)
        apart = abs(-ours.score(complete) / objective - 1)
    assert apart < 1e-3, apart
    row = speed_row("2,000,000 × 32, K = 32, 20 iterations", "dask-ml", *took.values())
    publish("dask-ml", [row | {"objectives differ by": f"{apart:.0e}"}], f"{machine()}.")


if __name__ == "__main__":
    with FOLDER:
        stay_on_loopback(FOLDER.name)
        run_parts(passes, with_dask_ml)
