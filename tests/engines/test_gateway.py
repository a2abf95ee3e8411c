"""Clusters of a real dask-gateway-server, with the configuration in deploy/."""

import signal
import subprocess
import sys

import pytest

import nanscale as ns
from nanscale.engines.on_gateway import Gateway
from tests import job_runs, servers
from tests.engines.probes import descendants, eventually

# The configuration in deploy/, with a backend that fails for some users.
CONFIG = f"""
from dask_gateway_server.backends.base import PublicException
from dask_gateway_server.backends.local import UnsafeLocalBackend

exec(open({str(servers.ROOT / "deploy/gateway/local_config.py")!r}).read())

class Failing(UnsafeLocalBackend):
    async def start_cluster(self, user, cluster_options):
        if user.name == "gets-500":
            raise RuntimeError("The database is down")
        return await super().start_cluster(user, cluster_options)

    async def forward_message_to_scheduler(self, cluster, msg):
        if cluster.username == "gets-409":
            raise PublicException("the cluster is not running")
        return await super().forward_message_to_scheduler(cluster, msg)

c.DaskGateway.backend_class = Failing
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (config := tmp_path_factory.mktemp("gateway") / "config.py").write_text(CONFIG)
    with servers.gateway(config) as address:
        yield address


@pytest.fixture
def gateway(server):
    """Its teardown checks that no cluster is left, and no process of one."""
    before = descendants()
    with Gateway(server) as gateway:
        yield gateway
        assert gateway.list_clusters(status=["pending", "running"]) == []
    assert eventually(lambda: descendants() <= before)


def test_a_job_gives_the_result_of_threads(gateway, stored, undisturbed, tmp_path, capfd):
    address = gateway.address.replace("//", "//analyst:pass-for-tests@")
    assert job_runs.run(stored, tmp_path, f"--engine=gateway+{address}", "--workers=2") == 0
    job_runs.assert_same_result(tmp_path, undisturbed)
    assert "pass-for-tests" not in f"{capfd.readouterr()} {job_runs.contents(tmp_path)}"


@pytest.mark.parametrize(
    ("sent", "after"), [(signal.SIGINT, "starting the cluster"), (signal.SIGTERM, "has no worker")]
)
def test_an_interrupt_stops_the_cluster(gateway, stored, tmp_path, sent, after):
    words = job_runs.words(stored, tmp_path / "out", f"--engine=gateway+{gateway.address}")
    with subprocess.Popen(
        [sys.executable, "-m", "nanscale", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's & ignores it.
    ) as job:
        assert any(after in line for line in job.stderr)
        assert len(gateway.list_clusters()) == 1
        job.send_signal(sent)
        job.communicate()
    assert job.returncode in (128 + sent, -sent)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("user", "message"),
    [("gets-500", "failed to make a cluster (500"), ("gets-409", "(the cluster is not running)")],
)
def test_a_fault_of_the_gateway_is_one_message(gateway, stored, tmp_path, capfd, user, message):
    address = gateway.address.replace("//", f"//{user}:pass-for-tests@")
    assert job_runs.run(stored, tmp_path / "out", f"--engine=gateway+{address}") == 1
    [line] = (line for line in capfd.readouterr().err.splitlines() if "is starting" not in line)
    assert message in line
    assert "pass-for-tests" not in line


def test_a_cluster_that_is_late_is_stopped(gateway):
    late = ns.engine(f"gateway+{gateway.address}", wait=0)
    with pytest.raises(TimeoutError, match="has not started"), late:
        pass


@pytest.mark.parametrize(
    ("address", "message"),
    [("http://me:pass-for-tests@127.0.0.1:9", "made no cluster"), ("http://", "HOST")],
)
def test_an_address_where_no_gateway_answers(address, message):
    with pytest.raises(ns.InputError, match=message) as caught, ns.engine(f"gateway+{address}"):
        pass
    assert "pass-for-tests" not in str(caught.value)
