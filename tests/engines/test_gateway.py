"""Clusters of a real dask-gateway-server, with the configuration in deploy/."""

import signal
import subprocess
import sys

import pytest

import nanscale as ns
from nanscale.engines.on_gateway import Gateway
from tests import jobs, servers
from tests.engines.probes import descendants, eventually


@pytest.fixture(scope="module")
def server():
    with servers.gateway() as address:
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
    assert jobs.run(stored, tmp_path, f"--engine=gateway+{address}", "--workers=2") == 0
    jobs.assert_same_result(tmp_path, undisturbed)
    assert "pass-for-tests" not in f"{capfd.readouterr()} {jobs.contents(tmp_path)}"


@pytest.mark.parametrize(
    ("sent", "after"), [(signal.SIGINT, "starting the cluster"), (signal.SIGTERM, "has no worker")]
)
def test_an_interrupt_stops_the_cluster(gateway, stored, tmp_path, sent, after):
    words = jobs.words(stored, tmp_path / "out", f"--engine=gateway+{gateway.address}")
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
