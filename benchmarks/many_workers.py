"""What a pass costs the driver on a large cluster, and that workers change no label."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
from distributed import Client, LocalCluster

import nanscale as ns
from benchmarks.tables import figure, machine, publish, run_parts
from nanscale.engines.contract import Settings
from nanscale.engines.run import Run
from nanscale.engines.selection import chosen
from nanscale.io.data import table_of
from nanscale.methods.relocation.tally import Tally
from tests import servers
from tests.loopback import stay_on_loopback

N_WORKERS, N_PASSES = 256, 5
WORKERS_IN_ONE_PROCESS = """
import asyncio, sys
import dask, distributed

async def serve(address, count):
    options = {"nthreads": 1, "host": "127.0.0.1", "memory_limit": 0, "dashboard": False}
    workers = [
        await distributed.Worker(address, dashboard_address="127.0.0.1:0", **options)
        for _ in range(count)
    ]
    await workers[0].finished()

# Or their watches over one and the same process would keep it busy.
dask.config.set({
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "60s",
})
asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
"""


def idle_tally(centers, block):
    return Tally(centers + 1, centers + 2, np.zeros((len(centers), 4)), 0)


def cost_of_a_pass(engine):
    """This process's CPU seconds, and those that it takes in as long a time without a pass."""
    work = partial(idle_tally, np.random.default_rng(0).normal(size=(100, 128)))
    rows = dask.array.zeros((4 * N_WORKERS * 2**16, 1), chunks=2**16, dtype="f4")
    with Run().passes(table_of(ns.open(rows)).source, "timing") as passes:
        for _ in range(2):  # They read the blocks, and open the connections.
            passes.reduce(work)
        began, clock = time.process_time(), time.monotonic()
        for _ in range(N_PASSES):
            passes.reduce(work)
        ended = time.process_time()
        time.sleep(time.monotonic() - clock)
        assert len(engine.workers()) * engine.tasks_per_worker == N_WORKERS
        return (ended - began) / N_PASSES, (time.process_time() - ended) / N_PASSES


def on_dask():
    """The scheduler runs in this process, so its work counts as the driver's."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        servers.running(
            sys.executable, "-c", WORKERS_IN_ONE_PROCESS, cluster.scheduler_address, N_WORKERS
        ),
    ):
        client.wait_for_workers(N_WORKERS, timeout=600)
        with chosen(client, None, Settings(2**32)) as engine:
            return cost_of_a_pass(engine)


def on_ray():
    with chosen("ray", 2, Settings(2**32)) as engine:
        engine.tasks_per_worker = N_WORKERS // 2
        return cost_of_a_pass(engine)


def driver():
    table = []
    costs = {"Dask, 256 workers": on_dask(), "Ray, 256 shares on 2 actors": on_ray()}
    for title, (cost, at_rest) in costs.items():
        each = (cost - at_rest) / N_WORKERS
        table.append(
            {
                "engine": title,
                "driver, during a pass": f"{cost:.2f} s",
                "at rest, in that time": f"{at_rest:.2f} s",
                "the difference, for a worker": f"{1000 * each:.1f} ms",
                "least pass, 100 workers": figure(100 * each, " s"),
                "least pass, 1,000 workers": figure(1000 * each, " s"),
            }
        )
    publish("overheads", table, f"{machine()}.")


def labels():
    """Twenty blocks of overlapping clusters, where a change in rounding would move some label."""
    made = ns.datasets.blobs(20 * 2**16, 4, 4, center_norm=4, random_state=0).data
    path = Path(FOLDER) / "rows.zarr"
    ns.datasets.add_gaps(made, 0.1, random_state=1).to_zarr(path)
    expected = np.asarray(ns.analyze(path).labels)
    for spec in ("dask", "ray"):
        for n_workers in (1, 2, 16):
            with ns.engine(spec, workers=n_workers):
                result = ns.analyze(path)
                n_other = np.count_nonzero(np.asarray(result.labels) != expected)
            print(
                f"{spec}, {n_workers} workers: K = {result.k}, {n_other} other labels", flush=True
            )
            assert not n_other


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as FOLDER:
        stay_on_loopback(FOLDER)
        run_parts(driver, labels)
