"""Which engine gets the work, and what it leaves running."""

import os
import socket

import dask.array
import distributed
import numpy as np
import psutil
import pytest
import ray

import nanscale as ns
from nanscale.engines.selection import engine_for, parse_memory
from tests import servers
from tests.engines.probes import descendants, where_it_runs
from tests.shared_clusters import on_engines


@pytest.fixture(scope="class")
def client():
    with servers.dask_client(1, n_threads=2) as client:
        yield client


class TestWithTheUsersDask:
    @pytest.mark.parametrize("named_by", ["client", "address", "dask"])
    def test_it_is_used_and_stays_open(self, client, stored, named_by):
        spec = {"client": client, "address": client.scheduler.address, "dask": "dask"}[named_by]
        with ns.engine(spec):
            found = where_it_runs(stored)
        assert found == ("dask", {client.submit(os.getpid, pure=False).result()})
        assert distributed.default_client() is client

    def test_lazy_data_goes_there_and_data_in_memory_to_threads(self, client, stored, rows):
        assert where_it_runs(stored) == ("dask", set(client.run(os.getpid).values()))
        assert where_it_runs(rows) == ("threads", {os.getpid()})

    @pytest.mark.parametrize("spec", ["dask", "threads"])
    def test_an_array_that_was_persisted_there_is_read(self, client, rows, spec):
        persisted = (dask.array.from_array(rows, chunks=(2**16, 3)) + 1).persist()
        with ns.engine(spec):
            np.testing.assert_array_equal(ns.open(persisted).to_numpy(), rows + 1)

    def test_lazy_labels_are_computed_there(self, client, stored, rows):
        model = ns.KMeans(2, init=np.eye(2, 3), max_iter=2).fit(ns.open(stored))
        np.testing.assert_array_equal(model.labels_, model.predict(rows))

    def test_workers_cannot_resize_it(self, client):
        with pytest.raises(ns.InputError, match="running already"), ns.engine(client, workers=2):
            pass


@on_engines("ray")
@pytest.mark.usefixtures("shared_engine")
class TestWithTheUsersRay:
    def test_it_is_used_and_stays_open(self, stored):
        with ns.engine("ray"):
            name, processes = where_it_runs(stored)
        assert name == "ray"
        assert os.getpid() not in processes
        assert ray.is_initialized()

    def test_lazy_data_goes_there_and_data_in_memory_to_threads(self, stored, rows):
        assert where_it_runs(stored)[0] == "ray"
        assert where_it_runs(rows) == ("threads", {os.getpid()})

    def test_an_active_client_comes_first(self):
        with servers.dask_client(0), engine_for(is_lazy=True) as engine:
            assert engine.name == "dask"

    def test_workers_cannot_resize_it(self):
        with pytest.raises(ns.InputError, match="running already"), ns.engine("ray", workers=2):
            pass


def test_with_no_cluster_lazy_data_goes_to_threads(stored):
    assert where_it_runs(stored) == ("threads", {os.getpid()})


def test_a_dask_that_it_starts_listens_on_loopback_only():
    def listening():
        sockets = [s for p in (psutil.Process(), *descendants()) for s in p.net_connections()]
        return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}

    before = listening()
    with ns.engine("dask", workers=1):
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
    assert not listening() - before


def test_an_address_where_no_scheduler_answers():
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ns.InputError, match="No Dask scheduler answers"), ns.engine(address):
            pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spec": "dusk"}, "Did you mean 'dask'"),
        ({"spec": "tcp"}, "There is no engine 'tcp'"),
        ({"spec": None}, "There is no engine None"),
        ({"spec": "tcp://127.0.0.1:port"}, "tcp://HOST:PORT"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"workers": 1.5}, "workers must be a whole number"),
        *(
            ({"memory": memory}, "memory must be a positive size")
            for memory in ("lots", "GB", "2 gallons", "", 0, -1, "-1GB", np.nan, np.inf, True, [1])
        ),
    ],
    ids=str,
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(ns.InputError, match=message), ns.engine(**options):
        pass


@pytest.mark.parametrize(
    ("memory", "n_bytes"),
    [("2GB", 2 * 10**9), ("512 MiB", 2**29), (1e9, 10**9), (np.int64(4096), 4096)],
)
def test_sizes(memory, n_bytes):
    assert parse_memory(memory) == n_bytes
