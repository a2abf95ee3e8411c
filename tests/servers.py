"""Real servers on loopback, for tests, notebooks and benchmarks. Call `stay_on_loopback` first."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import warnings
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
RAY_NODE = {"num_cpus": 1, "object_store_memory": 2**28, "node_ip_address": "127.0.0.1"}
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
def gateway(config=ROOT / "deploy/gateway/local_config.py"):
    """A gateway on free ports. Gives its address."""
    port, api_port = free_port(), free_port()
    inherited = ["PATH", "PYTHONPATH", "HOME", "XDG_CACHE_HOME"]
    inherited += [name for name in os.environ if name.startswith("AWS_")]
    with running(
        BIN / "dask-gateway-server",
        *("-f", config),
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
def dask_client(n_workers, n_threads=1, is_default=True):
    """Give the client of a new Dask cluster, whose workers are processes of `n_threads` each."""
    import dask
    import distributed

    with (
        # By default, a cluster gives up on a killed worker that takes 15 seconds to come back.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=n_workers,
            threads_per_worker=n_threads,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=is_default) as client,
    ):
        yield client


@contextlib.contextmanager
def local_ray(n_cpus):
    """Start a Ray of one node, and connect this process to it."""
    assert os.environ.get("RAY_USAGE_STATS_ENABLED") == "0", "Call stay_on_loopback first."
    import ray

    quiet = {"include_dashboard": False, "log_to_driver": False}
    ray.init("local", num_cpus=n_cpus, object_store_memory=2**28, **quiet)
    try:
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def ray_cluster(n_nodes, n_cpus_of_head=1):
    """Nodes of one CPU. Gives the cluster, and its address for Ray Client.

    `ray start` adds no node to a cluster whose addresses are held to loopback.
    """
    assert os.environ.get("RAY_USAGE_STATS_ENABLED") == "0", "Call stay_on_loopback first."
    from ray.cluster_utils import Cluster

    port, cluster = free_port(), Cluster(shutdown_at_exit=False)
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        try:
            head = {"include_dashboard": False, "ray_client_server_port": port, "temp_dir": folder}
            head["num_cpus"] = n_cpus_of_head
            with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # Its logs.
                for number in range(n_nodes):
                    cluster.add_node(**RAY_NODE | (head if number == 0 else {}))
            while not _listens("127.0.0.1", port):
                time.sleep(0.1)
            yield cluster, f"ray://127.0.0.1:{port}"
        finally:
            cluster.shutdown()


def postgresql_programs():
    """The folder of the server's programs, or None. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    return Path(found).resolve().parent if found else None


@contextlib.contextmanager
def postgresql():
    """A new server that asks for passwords. Gives the URL of its database, for its superuser.

    PostgreSQL refuses to run as root, so root runs it as `nobody`.
    """
    programs, port = postgresql_programs(), free_port()
    with tempfile.TemporaryDirectory(prefix="postgresql") as folder:
        owner = (
            {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}
        )
        if owner:
            shutil.chown(folder, owner["user"])
        data, log, password = (Path(folder, name) for name in ("data", "log", "password"))
        password.write_text(SECRET)
        password.chmod(0o644)

        def call(program, *words):
            command = [programs / program, "-D", data, *words]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **owner)
            assert not done.returncode, done.stderr + (log.read_text() if log.exists() else "")

        login = ("--username=analyst", f"--pwfile={password}", "--auth=scram-sha-256")
        call("initdb", *login, "--encoding=UTF8", "--locale=C", "--no-sync")
        settings = f"-h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"
        call("pg_ctl", "start", "--wait", "--log", log, "-o", settings)
        try:
            yield f"postgresql://analyst:{SECRET}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "--wait", "--mode=immediate")


def _listens(host, port):
    with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False
