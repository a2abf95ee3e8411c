"""The bytes that reach the driver, with each worker on a host of its own and all data in S3.

    sudo .venv/bin/python -m benchmarks.hosts

The hosts are network namespaces on one bridge, with no route out. It needs Linux and iproute2.
"""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tempfile
from unittest import mock

import distributed
import psutil

import nanscale as ns
from benchmarks.tables import publish
from nanscale.engines.passes import Passes
from nanscale.engines.remote import ClusterEngine
from nanscale.errors import readable_bytes
from tests import job_runs, servers
from tests.loopback import stay_on_loopback

ADDRESSES = {"hub": "10.9.0.1", "driver": "10.9.0.2", "first": "10.9.0.3", "second": "10.9.0.4"}
SCHEDULER = f"tcp://{ADDRESSES['hub']}:8786"
N_ROWS, N_FEATURES = (2**19, 2**21, 2**23), 8


def on(network, host):
    return ["ip", "netns", "exec", f"{network}-{host}"]


@contextlib.contextmanager
def new_network():
    """The hub has the bridge, S3 and Dask's scheduler."""

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True)

    network = f"nanscale{os.getpid()}"
    with contextlib.ExitStack() as stack:
        for host, address in ADDRESSES.items():
            name, hub = f"{network}-{host}", f"{network}-hub"
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            if host == "hub":
                ip(f"-n {hub} link add eth0 type bridge")
            else:
                ip(f"-n {hub} link add {host} type veth peer name eth0 netns {name}")
                ip(f"-n {hub} link set {host} master eth0 up")
            ip(f"-n {name} address add {address}/24 dev eth0")
            ip(f"-n {name} link set eth0 up")
            ip(f"-n {name} link set lo up")
        yield network


def received():
    """By the kernel's count for the driver's interface, so with all headers and heartbeats."""
    return psutil.net_io_counters(pernic=True)["eth0"].bytes_recv


@contextlib.contextmanager
def counting_bytes():
    """Those of each pass over all rows, without the listing that checks the workers' input."""
    passes, reduce, check = [], Passes.reduce, ClusterEngine.require_source

    def counted_reduce(self, work):
        if self.engine.is_in_process:
            return reduce(self, work)
        passes.append(-received())
        result = reduce(self, work)
        passes[-1] += received()
        return result

    def uncounted_check(self, source):
        passes[-1] += received()
        check(self, source)
        passes[-1] -= received()

    with (
        mock.patch.object(Passes, "reduce", counted_reduce),
        mock.patch.object(ClusterEngine, "require_source", uncounted_check),
    ):
        yield passes


def measure(n_rows, s3):
    source, output = f"s3://bucket/{n_rows}.zarr", f"s3://bucket/{n_rows}"
    blobs = ns.datasets.blobs(n_rows, N_FEATURES, 4, center_norm=4, random_state=0)
    with ns.engine(SCHEDULER):
        ns.datasets.add_gaps(blobs.data, 0.1, random_state=1).to_zarr(source, storage_options=s3)
    before = received()
    with counting_bytes() as passes, contextlib.redirect_stdout(io.StringIO()):
        options = [f"--engine={SCHEDULER}", "--scratch=s3://bucket/scratch"]
        assert job_runs.run(source, output, *options, *job_runs.storage_words(s3)) == 0
    other = received() - before - sum(passes)
    centers = job_runs.stored(output, s3).centers.to_numpy()
    assert ns.metrics.centroid_index(blobs.centers, centers) == 0
    scaling, first, second, *iterations, labels = passes
    sizes = {
        "data": n_rows * N_FEATURES * 4,
        "scaling pass": scaling,
        "first sample pass": first,
        "second sample pass": second,
        "iteration (median)": statistics.median(iterations),
        "label pass": labels,
        "outside passes": other,
    }
    return {"rows": f"{n_rows:,}"} | {name: readable_bytes(size) for name, size in sizes.items()}


def drive(network):
    dask, hub = servers.BIN / "dask", ADDRESSES["hub"]
    with contextlib.ExitStack() as stack:
        stay_on_loopback(stack.enter_context(tempfile.TemporaryDirectory()))
        s3 = stack.enter_context(servers.s3(hub, on(network, "hub")))
        scheduler = [*on(network, "hub"), dask, "scheduler", f"--host={hub}", "--no-dashboard"]
        stack.enter_context(servers.running(*scheduler, host=hub, port=8786))
        for host in ("first", "second"):
            worker = [*on(network, host), dask, "worker", SCHEDULER, f"--host={ADDRESSES[host]}"]
            stack.enter_context(servers.running(*worker, "--nthreads=1", "--no-dashboard"))
        with distributed.Client(SCHEDULER, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        rows = [measure(n_rows, s3) for n_rows in N_ROWS]
    publish("hosts", rows, f"Dask, 2 workers, {N_FEATURES} float32 features, 10% gaps, K = 4.")


if __name__ == "__main__":
    if len(sys.argv) == 2:
        drive(sys.argv[1])
    else:
        with new_network() as network:
            command = [sys.executable, "-m", "benchmarks.hosts", network]
            subprocess.run([*on(network, "driver"), *command], check=True)
