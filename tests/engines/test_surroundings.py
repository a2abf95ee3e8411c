"""Analyses as tasks of a cluster, and in child processes, with no option about the engine."""

import multiprocessing
import sys
import warnings

import cloudpickle
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines.selection import engine_for
from tests.shared_clusters import on_engines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]
N_TASKS, N_ROWS, PATIENCE = 6, 60, 600  # Seconds, after which a wait counts as a deadlock.


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    values = np.random.default_rng(0).normal(size=(N_ROWS, 2)) + 20 * (np.c_[:N_ROWS] % 2)
    path = tmp_path_factory.mktemp("regions") / "rows.parquet"
    pd.DataFrame(values, columns=["a", "b"]).to_parquet(path)
    return str(path)


@pytest.fixture(scope="module", autouse=True)
def _sent_by_value():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])


def labels_of(path):
    with warnings.catch_warnings(action="ignore", category=ns.Notice):
        return np.asarray(ns.analyze(path, k=2).labels)


def labels_of_frame(path):
    return np.asarray(ns.KMeans(2, random_state=0).fit_predict(dd.read_parquet(path)))


def labels_on_cluster(path):
    with ns.engine("dask"):
        return labels_of_frame(path)


def default_engine():
    with engine_for(is_lazy=True) as engine:
        return engine.name, len(engine.workers())


def assert_planted(found):
    assert len(found) == N_TASKS
    for labels in found:
        assert_array_equal(labels != labels[0], np.arange(N_ROWS) % 2)


def in_children(method, function, path):
    with multiprocessing.get_context(method).Pool(2) as pool:
        return pool.map_async(function, [path] * N_TASKS).get(PATIENCE)


@on_engines("dask")
class TestOnDask:
    @pytest.mark.parametrize("task", [labels_of, labels_of_frame, labels_on_cluster])
    def test_more_analyses_than_threads_finish(self, client, path, task):
        futures = client.map(task, [path] * N_TASKS, pure=False)
        assert_planted([future.result(PATIENCE) for future in futures])
        assert client.submit(default_engine, pure=False).result() == ("threads", 1)

    def test_a_forked_child_leaves_its_parents_client_alone(self, client, path):
        assert_planted(in_children("fork", labels_of_frame, path))
        assert default_engine() == ("dask", 2)

    def test_a_shuffled_frame_of_one_partition_is_read(self, client):
        left = pd.DataFrame({"key": range(N_ROWS), "a": np.arange(N_ROWS) * 2.0})
        right = left.rename(columns={"a": "b"})
        frame = dd.from_pandas(left, 3).merge(dd.from_pandas(right, 3), on="key", broadcast=False)
        found = ns.open(frame.repartition(npartitions=1), features=["a", "b"]).to_numpy()
        assert_array_equal(found[found[:, 0].argsort()], left.merge(right)[["a", "b"]])


@on_engines("ray")
def test_more_analyses_than_cpus_finish_on_ray(shared_engine, path):
    ray = pytest.importorskip("ray")
    with ns.engine(shared_engine):
        task = ray.remote(labels_of)
        assert_planted(ray.get([task.remote(path) for _ in range(N_TASKS)], timeout=PATIENCE))
        assert ray.get(ray.remote(default_engine).remote()) == ("threads", 1)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_analyses_finish_in_children_of_a_process_that_has_made_one(path, method):
    with ns.engine("threads", workers=2):
        labels_of(path)  # The pools of nanscale and of Dask now have threads.
        assert_planted(in_children(method, labels_of, path))
