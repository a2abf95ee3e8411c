"""Clusters that nanscale did not start, whose workers die, come late, or lack something."""

import gc
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial

import fsspec
import numpy as np
import pytest
import ray

import nanscale as ns
from nanscale.engines import layout
from nanscale.engines.passes import Passes
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from tests import job_runs, servers
from tests.engines import probes
from tests.engines.probes import eventually


def dask_worker(client, *prefix, **environment):
    command = [servers.BIN / "dask", "worker", client.scheduler.address, "--host=127.0.0.1"]
    options = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return servers.running(*prefix, *command, *options, **environment)


def other_nanscale(folder, text):
    """An environment in which `import nanscale` runs this text."""
    (folder / "nanscale.py").write_text(text)
    return {"PYTHONPATH": str(folder)}


class OnEveryCluster:
    """`spec` names a cluster of two workers."""

    @pytest.mark.parametrize("moment", ["fit", "labels"])
    def test_a_killed_worker_changes_nothing(
        self, spec, stored, undisturbed, tmp_path, monkeypatch, moment
    ):
        marker, compute = tmp_path / "killed", Passes._compute

        def with_a_death(passes, work):
            is_labelling = "_LabelBlock" in repr(work)
            if not passes.engine.is_in_process and (
                is_labelling if moment == "labels" else passes.count == 3 and not is_labelling
            ):
                work = partial(probes.die_once, marker, work)
            return compute(passes, work)

        monkeypatch.setattr(Passes, "_compute", with_a_death)
        assert job_runs.run(stored, tmp_path / "result", "--engine", spec) == 0
        assert int(marker.read_text()) != os.getpid()
        job_runs.assert_same_result(tmp_path / "result", undisturbed)
        assert (
            job_runs.summary(tmp_path / "result")["sizes"] == job_runs.summary(undisturbed)["sizes"]
        )

    def test_ten_fits_leave_nothing_behind(self, spec, rows, tmp_path, monkeypatch):
        """Each fit regroups its input through the temporary folder, and keeps 14 MB of blocks."""
        wide = np.tile(rows, 4)
        path = probes.store(tmp_path / "columns.zarr", wide, chunks=(len(rows), 1))
        monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 2**20)
        (temporary := tmp_path / "temporary").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(temporary))

        def fit(n_times):
            for _ in range(n_times):
                model = ns.KMeans(2, init=np.eye(2, 12), max_iter=1).fit(ns.open(path))
                assert list(temporary.iterdir())
            del model
            gc.collect()
            assert eventually(lambda: not probes.n_blocks_held(engine))
            with Run().passes(probes.source_of(rows), "weighing", keep=False) as passes:
                return dict(passes.reduce(probes.resident_bytes))

        with ns.engine(spec), engine_for(is_lazy=True) as engine:
            assert eventually(lambda: len(engine.workers()) == 2)
            before, n_processes = fit(3), len(probes.descendants())
            after = fit(10)
            assert eventually(lambda: len(probes.descendants()) <= n_processes)
        assert before.keys() & after.keys()
        growth = sum(after[process] - before[process] for process in before.keys() & after.keys())
        assert growth < 5 * wide.nbytes  # Were the blocks never freed, it would be 10 times.
        assert not list(temporary.iterdir())


class TestDask(OnEveryCluster):
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        with servers.dask_client(2, is_default=False) as client:
            yield client

    @pytest.fixture
    def spec(self, client):
        client.wait_for_workers(2, timeout=120)
        return client.scheduler.address

    @pytest.mark.parametrize("engine", ["threads", "dask"])
    def test_a_job_reads_and_writes_s3(self, spec, engine, s3, rows, tmp_path, monkeypatch, capfd):
        """The column chunks go through scratch, so that is on S3 too."""
        filesystem, url = fsspec.filesystem("s3", **s3), f"s3://bucket/{engine}"
        path = probes.store(tmp_path / "rows.zarr", rows, chunks=(len(rows), 1))
        filesystem.put(str(path), f"{url}/rows.zarr", recursive=True)
        monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 2**20)
        assert job_runs.run(path, tmp_path / "expected") == 0

        options = [*job_runs.storage_words(s3), f"--engine={spec if engine == 'dask' else engine}"]
        options += [f"--scratch={url}/scratch"]
        assert job_runs.run(f"{url}/rows.zarr", f"{url}/result", *options) == 0
        job_runs.assert_same_result(f"{url}/result", tmp_path / "expected", s3)
        filesystem.invalidate_cache()
        left = {path.split("/")[2] for path in filesystem.find(url)}
        assert left == {"rows.zarr", "result"}
        names = {path.split("/")[-1] for path in filesystem.ls(f"{url}/result")}
        assert names == {path.name for path in (tmp_path / "expected").iterdir()}
        written = filesystem.cat(filesystem.find(f"{url}/result"))
        assert servers.SECRET not in f"{written} {capfd.readouterr()}"


class TestTwoRayNodes(OnEveryCluster):
    @pytest.fixture(scope="class")
    @staticmethod
    def nodes():
        with servers.ray_cluster(2) as (cluster, client_address):
            ray.init(cluster.address, log_to_driver=False)
            try:
                yield cluster, client_address
            finally:
                ray.shutdown()

    @pytest.fixture
    def spec(self, nodes):
        return "ray"

    def test_both_nodes_work(self, spec, stored):
        def node(block):
            return [ray.get_runtime_context().get_node_id()]

        with Run().passes(probes.source_of(stored), "probing") as passes:
            assert len(set(passes.reduce(node))) == 2

    def test_fits_share_their_actors(self, spec, stored):
        assert probes.where_it_runs(stored) == probes.where_it_runs(stored)

    def test_a_killed_actor_is_replaced_and_the_other_keeps_its_hints(
        self, spec, stored, monkeypatch
    ):
        monkeypatch.setattr("nanscale.engines.remote._FAN_IN", 2)  # So that it also adds.
        monkeypatch.setattr("nanscale.engines.on_ray.RayEngine.tasks_per_worker", 2)
        with Run().passes(probes.source_of(stored), "visiting") as passes:
            assert passes.reduce(probes.count_visits) == [1] * 5
            first = passes.reduce(probes.process_id)[0]
            ray.kill(passes.engine._actors.at(passes.engine.workers()[0]))
            assert eventually(lambda: first not in {each.pid for each in probes.descendants()})
            assert passes.reduce(probes.bracketed) == "((0 1) (2 (3 4)))"
            assert passes.reduce(probes.count_visits) == [1, 1, 2, 2, 2]

    def test_a_task_that_kills_every_actor_ends_the_work(self, spec, rows, monkeypatch):
        monkeypatch.setattr("nanscale.engines.on_ray._MOST_TRIES", 2)
        with (
            ns.engine(spec),
            Run().passes(probes.source_of(rows[:9]), "dying") as passes,
            pytest.raises(RuntimeError, match="Several Ray workers died"),
        ):
            passes.reduce(lambda _: os._exit(1))

    def test_a_job_through_ray_client(self, nodes, stored, undisturbed, tmp_path):
        words = job_runs.words(stored, tmp_path, "--engine", nodes[1])
        done = subprocess.run([sys.executable, "-m", "nanscale", *words], capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        job_runs.assert_same_result(tmp_path, undisturbed)

    def test_a_lost_node_changes_nothing(self, nodes, stored):
        node = nodes[0].add_node(**servers.RAY_NODE)
        with Run().passes(probes.source_of(stored), "adding") as passes:
            assert len(set(passes.reduce(probes.process_id))) == 3
            nodes[0].remove_node(node, allow_graceful=False)
            assert passes.reduce(probes.bracketed) == "((0 1) (2 (3 4)))"
            assert eventually(lambda: len(set(passes.reduce(probes.process_id))) == 2)

    def test_a_node_that_joins_is_examined(self, nodes, stored, tmp_path, monkeypatch):
        with Run().passes(probes.source_of(stored), "counting") as passes:
            assert passes.reduce(len) == probes.N_ROWS
            script = "import sys, types\nsys.modules['nanscale'] = types.ModuleType('nanscale')\n"
            (tmp_path / "sitecustomize.py").write_text(
                f"{script}sys.modules['nanscale'].__version__ = '0.0'"
            )
            monkeypatch.setenv("PYTHONPATH", str(tmp_path))
            name = nodes[0].add_node(**servers.RAY_NODE).node_id[:8]
            with pytest.raises(ns.InputError, match=rf"{name}\)': nanscale has the version 0\.0"):
                passes.reduce(len)


class TestDaskWithoutWorkers:
    @pytest.fixture(scope="class")
    @staticmethod
    def scheduler():
        with servers.dask_client(0, is_default=False) as client:
            yield client

    @pytest.fixture
    def client(self, scheduler):
        assert eventually(lambda: not scheduler.nthreads())
        return scheduler

    def test_the_wait_has_a_limit(self, client, stored):
        with ns.engine(client, wait=0.3), pytest.raises(TimeoutError, match=r"no worker for 0\.3"):
            ns.open(stored).profile()

    def test_workers_are_awaited_and_used_as_they_come(self, client, stored, monkeypatch, tmp_path):
        monkeypatch.setattr("nanscale.engines.on_dask.SECONDS_BETWEEN_LOOKS", 0.1)
        with (
            ns.engine(client),
            Run().passes(probes.source_of(stored), "probing") as passes,
            dask_worker(client) as first,
        ):
            assert set(passes.reduce(probes.process_id)) == {first.pid}
            with dask_worker(client) as second:
                client.wait_for_workers(2)
                assert set(passes.reduce(probes.process_id)) == {first.pid, second.pid}
            assert eventually(lambda: len(client.nthreads()) == 1)
            assert passes.reduce(len) == probes.N_ROWS

            passes.engine.settings = replace(passes.engine.settings, wait=0.1)
            with pytest.raises(TimeoutError, match="no worker"):  # The last dies in mid-pass.
                passes.reduce(partial(probes.die_once, tmp_path / "killed", len))

    def test_a_worker_without_nanscale_is_named(self, client, stored, tmp_path, capsys):
        with dask_worker(client, **other_nanscale(tmp_path, "raise ModuleNotFoundError")):
            assert job_runs.run(stored, tmp_path / "out", "--engine", client.scheduler.address) == 2
            [worker] = client.nthreads()
        assert f"Worker '{worker}': nanscale is not installed" in capsys.readouterr().err
        assert not (tmp_path / "out").exists()

    def test_a_worker_that_lacks_a_folder_is_named(self, client, stored, rows, tmp_path, capsys):
        """It has a disk of its own at `apart`, which holds a copy of the input."""
        (apart := tmp_path / "apart").mkdir()
        mount = f'mount -t tmpfs own {apart} && cp -r {stored} {apart}/both.zarr && exec "$@"'
        prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
        if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
            pytest.skip("This system gives no mount namespaces")
        here, both = (shutil.copytree(stored, apart / name) for name in ("here.zarr", "both.zarr"))
        engine = f"--engine={client.scheduler.address}"
        with dask_worker(client, *prefix):
            assert job_runs.run(stored, apart / "out", engine) == 2
            [worker] = client.nthreads()
            assert f"Worker '{worker}': cannot write to the output" in capsys.readouterr().err
            assert job_runs.run(here, tmp_path / "out", engine) == 2
            assert f"Worker '{worker}': cannot read the input" in capsys.readouterr().err
            with ns.engine(client, scratch=apart), engine_for(is_lazy=True) as running:
                assert ns.open(both).profile()["n_missing"].sum() == np.isnan(rows).sum()
                with pytest.raises(ns.InputError, match="cannot write to `scratch`"):
                    running.new_scratch()
