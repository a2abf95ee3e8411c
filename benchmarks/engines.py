"""What Dask and Ray add to a pass, what reading does, and dask-ml on the same cluster."""

import statistics
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array
import numpy as np
from distributed import Client, LocalCluster

import nanscale as ns
from benchmarks.tables import figure, machine, publish, run_parts, seconds, speed_row
from nanscale.data.data import table_of
from nanscale.datasets import add_gaps, blobs
from nanscale.engines import shares
from nanscale.engines.passes import passes_over
from nanscale.relocation.mean import Mean
from tests.loopback import stay_on_loopback

FOLDER = tempfile.TemporaryDirectory()


def stored(name, n_rows, share):
    rows = blobs(n_rows, 32, 32, center_norm=3, random_state=0).data
    return add_gaps(rows, share, random_state=1).to_zarr(Path(FOLDER.name) / name)


def far_apart(count):
    """Centres that move too far between passes for bounds to spare any search."""
    return np.random.default_rng(0).normal(size=(count, 32, 32)) / 2


def pass_seconds(data, work, keep=True):
    with passes_over(table_of(data).source, "timing", keep=keep) as passes:
        times = []
        for centers in far_apart(8):
            began = time.perf_counter()
            passes.reduce(work(centers))
            times.append(time.perf_counter() - began)
    return times[1:]  # The first pass reads the blocks and loads the kernels.


def in_turn(work, blocks):
    return (work(block) for block in blocks)


def passes():
    data, times = stored("2GB", 2**24, 0.1), defaultdict(list)
    for _ in range(3):
        for spec in ("threads", "dask", "ray"):
            with ns.engine(spec, workers=2, memory="6GB"):
                times[spec] += pass_seconds(data, Mean().tally)
        with ns.engine("threads", workers=2, memory="200MB"):
            times["reading"] += pass_seconds(data, lambda _: len, keep=False)
            with mock.patch.object(shares, "_behind_reading", in_turn):
                times["in turn"] += pass_seconds(data, Mean().tally)
            times["streaming"] += pass_seconds(data, Mean().tally)
    took = {name: statistics.median(found) for name, found in times.items()}
    reading, streaming = took["reading"], took["streaming"]
    for name, found in times.items():
        print(name, *(f"{one:.2f}" for one in found))
    cases = [
        ("Dask, blocks held", took["dask"], "threads", took["threads"]),
        ("Ray, blocks held", took["ray"], "threads", took["threads"]),
        ('Threads, `memory="200MB"`', streaming, "reading and decoding alone", reading),
        ("The same, without reading ahead", took["in turn"], "the same", reading),
    ]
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
