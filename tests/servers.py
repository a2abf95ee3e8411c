"""Real servers on loopback, for tests, notebooks and benchmarks. Call `stay_on_loopback` first."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
SECRET = "s3cr3t-for-tests"


def free_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        return reserved.getsockname()[1]


@contextlib.contextmanager
def running(*command, port=None, host="127.0.0.1", **environment):
    """A process that listens on `port`. At the end it goes, with all that it started."""
    assert os.environ.get("AWS_EC2_METADATA_DISABLED") == "true", "Call stay_on_loopback first."
    paths = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w+") as log:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=os.environ | paths | {"TMPDIR": folder} | environment,
            stdout=log,
            stderr=log,
        )
        try:
            while port and not _listens(host, port):
                assert process.poll() is None, Path(log.name).read_text()
                time.sleep(0.1)
            yield process
        finally:
            kill_with_descendants(process)


def kill_with_descendants(process):
    if process.poll() is None:
        parent = psutil.Process(process.pid)
        parent.suspend()  # Or it could start more.
        for each in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
    process.wait()


@contextlib.contextmanager
def s3(host="127.0.0.1", prefix=()):
    """Gives the storage options. The server has one bucket, named `bucket`."""
    port = free_port()
    with running(*prefix, BIN / "moto_server", "-H", host, "-p", port, port=port, host=host):
        endpoint = f"http://{host}:{port}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{endpoint}/bucket", method="PUT")).close()
        yield {"endpoint_url": endpoint, "key": "key-for-tests", "secret": SECRET}


@contextlib.contextmanager
def gateway():
    """The gateway of deploy/gateway/local_config.py, on free ports. Gives its address."""
    port, api_port = free_port(), free_port()
    inherited = ["PATH", "PYTHONPATH", "HOME", "XDG_CACHE_HOME"]
    inherited += [name for name in os.environ if name.startswith("AWS_")]
    with running(
        BIN / "dask-gateway-server",
        *("-f", ROOT / "deploy/gateway/local_config.py"),
        f"--Proxy.address=127.0.0.1:{port}",
        f"--DaskGateway.address=127.0.0.1:{api_port}",
        *(f"--LocalBackend.inherited_environment={name}" for name in inherited),
        port=api_port,
    ) as process:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while process.poll() is None:  # Until its proxy has the route.
            with contextlib.suppress(OSError), direct.open(f"http://127.0.0.1:{port}/api/health"):
                break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"


@contextlib.contextmanager
def ray_head(n_cpus=1):
    """Gives the cluster's address, and that for Ray Client."""
    port, client_port = free_port(), free_port()
    with (
        tempfile.TemporaryDirectory(prefix="ray") as folder,  # Sockets need a short path.
        running(
            *_ray_start(n_cpus),
            *("--head", f"--port={port}", f"--ray-client-server-port={client_port}"),
            *("--include-dashboard=false", f"--temp-dir={folder}"),
            port=client_port,
        ),
    ):
        yield f"127.0.0.1:{port}", f"ray://127.0.0.1:{client_port}"


def ray_node(address, **environment):
    """A further node, with one CPU."""
    return running(*_ray_start(1), f"--address={address}", **environment)


def _ray_start(n_cpus):
    return [
        *(BIN / "ray", "start", "--block", "--disable-usage-stats", "--node-ip-address=127.0.0.1"),
        *(f"--num-cpus={n_cpus}", f"--object-store-memory={2**28}"),
        *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
    ]


def _listens(host, port):
    with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False
