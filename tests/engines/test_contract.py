"""What every engine must do, on real local clusters that `nanscale.engine` starts."""

import contextlib
import functools
import gc
import os
import pickle
import weakref
from dataclasses import replace
from pathlib import Path

import dask.array
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.engines import layout
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for, parse_memory
from nanscale.io.writers.zarr_arrays import StoredArray
from tests.engines import probes
from tests.engines.probes import N_BLOCKS, eventually

ENGINES = [("threads", 1), ("threads", 2), ("dask", 2), ("ray", 2)]
INITS = ["auto", "k-means||", "sk-means||"]
KEEPS_ALL, KEEPS_SOME, KEEPS_NONE = "200MB", "12MB", "1kB"


@pytest.fixture(scope="module", params=ENGINES, ids=lambda param: f"{param[0]}-{param[1]}")
def engine(request, stored, model):
    """Its teardown checks that no process is left, and that lazy labels outlive it."""
    name, workers = request.param
    before = probes.descendants()
    with ns.engine(name, workers=workers, memory=KEEPS_ALL), engine_for(is_lazy=True) as running:
        labels = model.predict(ns.open(stored))
        yield running
        started = probes.descendants() - before
    assert bool(started) == (name != "threads")
    assert eventually(lambda: not any(map(probes.is_alive, started)))
    assert_array_equal(pickle.loads(pickle.dumps(labels)), model.labels_)


@pytest.fixture(scope="module")
def model(rows):
    return fit(rows)


@pytest.fixture(scope="module")
def on_one_thread(stored):
    @functools.cache
    def result(estimator, init):
        with ns.engine("threads", workers=1):
            model = fit(ns.open(stored), estimator, init)
            return model, np.asarray(model.labels_)

    return result


def fit(data, estimator=ns.KMeans, init="auto"):
    search = "auto" if init == "auto" else "none"  # A search would hide a difference in the seeds.
    return estimator(4, init=init, search=search, max_iter=3, random_state=0).fit(data)


@contextlib.contextmanager
def budget(engine, memory):
    """The same workers under another budget, which spares starting them again."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "settings", replace(engine.settings, memory=parse_memory(memory)))
        yield


def test_it_has_the_workers_asked_for(engine, request):
    assert (engine.name, len(engine.workers())) == request.node.callspec.params["engine"]


@pytest.mark.slow
@pytest.mark.parametrize("init", INITS)
@pytest.mark.parametrize("estimator", [ns.KMeans, ns.KMedians, ns.KSpatialMedians])
@pytest.mark.parametrize("memory", [KEEPS_ALL, KEEPS_NONE])
def test_one_seed_gives_one_result(engine, stored, on_one_thread, estimator, init, memory):
    if (engine.name, len(engine.workers()), memory) == ("threads", 1, KEEPS_ALL):
        memory = KEEPS_SOME  # Or this would be the very fit that is expected.
    expected, labels = on_one_thread(estimator, init)
    with budget(engine, memory):
        model = fit(ns.open(stored), estimator, init)
    assert_allclose(model.cluster_centers_, expected.cluster_centers_, rtol=0, atol=1e-9)
    assert model.inertia_ == pytest.approx(expected.inertia_, rel=1e-12)
    assert_array_equal(model.labels_, labels)


@pytest.mark.parametrize("memory", [KEEPS_ALL, KEEPS_SOME, KEEPS_NONE])
def test_partials_combine_in_one_tree(engine, stored, memory):
    with budget(engine, memory), Run().passes(probes.source_of(stored), "adding") as passes:
        assert passes.reduce(probes.bracketed) == "((0 1) (2 (3 4)))"


def test_workers_add_the_partials_of_many_tasks(engine, stored, monkeypatch):
    monkeypatch.setattr("nanscale.engines.remote._FAN_IN", 2)
    monkeypatch.setattr(engine, "tasks_per_worker", N_BLOCKS)
    added_here = []
    monkeypatch.setattr(probes, "ADDITIONS", added_here)
    with Run().passes(probes.source_of(stored), "adding") as passes:
        assert passes.reduce(probes.bracketed) == "((0 1) (2 (3 4)))"
        assert len(added_here) == (4 if engine.name == "threads" else 3)
        visits = [passes.reduce(probes.count_visits) for _ in range(2)]
    assert visits == [[1] * N_BLOCKS, [2] * N_BLOCKS]


@pytest.mark.parametrize(
    ("memory", "counts"), [(KEEPS_ALL, {1}), (KEEPS_SOME, {1, 3}), (KEEPS_NONE, {3})]
)
def test_workers_read_blocks_and_keep_what_fits(engine, stored, tmp_path, memory, counts):
    source = probes.logging_reads(probes.source_of(stored), tmp_path / "reads")
    with budget(engine, memory), Run().passes(source, "counting") as passes:
        assert [passes.reduce(len) for _ in range(3)] == [probes.N_ROWS] * 3
    n_reads, readers = probes.reads_in(tmp_path / "reads")
    assert len(n_reads) == N_BLOCKS
    assert set(n_reads) == counts
    assert (os.getpid() in readers) == (engine.name == "threads")


@pytest.mark.slow
def test_workers_forget_the_blocks_after_a_fit(engine, stored):
    with Run().passes(probes.source_of(stored), "keeping") as passes:
        passes.reduce(len)
        assert probes.n_blocks_held(engine) == N_BLOCKS
    model = fit(ns.open(stored))
    assert eventually(lambda: not probes.n_blocks_held(engine)), model


def test_hints_last_between_passes_and_no_longer(engine, stored):
    source = probes.source_of(stored)
    for _ in range(2):
        with Run().passes(source, "visiting") as passes:
            visits = [passes.reduce(probes.count_visits) for _ in range(3)]
        assert visits == [[n] * N_BLOCKS for n in (1, 2, 3)]


def test_wide_blocks_that_are_read_again_keep_their_hints(engine, tmp_path):
    rows = np.ones((probes.N_ROWS, 32), "f4")
    path = probes.store(tmp_path / "wide.zarr", rows, chunks=(len(rows) // N_BLOCKS, 32))
    source = probes.logging_reads(probes.source_of(path), tmp_path / "reads")
    memory = ["60MB", "110MB"][len(engine.workers()) - 1]
    with budget(engine, memory), Run().passes(source, "visiting") as passes:
        visits = [passes.reduce(probes.count_visits) for _ in range(2)]
    assert probes.reads_in(tmp_path / "reads")[0] == [2] * N_BLOCKS
    assert visits == [[1] * N_BLOCKS, [2] * N_BLOCKS]


def test_results_can_be_changed_in_place(engine, stored):
    with Run().passes(probes.source_of(stored), "copying") as passes:
        parts = passes.reduce(lambda block: [block.values[:2].copy()])
    assert all(part.flags.writeable for part in parts)


def test_workers_write_labels_and_rows(engine, stored, rows, model, tmp_path, monkeypatch):
    written_here, write = [], StoredArray.write_chunk

    def noting(array, region, values):
        written_here.append(array.shape[0] == len(rows))
        write(array, region, values)

    monkeypatch.setattr(StoredArray, "write_chunk", noting)
    model.predict(ns.open(stored), out=tmp_path / "labels.zarr")
    copy = ns.open(stored).to_zarr(tmp_path / "copy.zarr")
    assert any(written_here) == (engine.name == "threads")
    assert_array_equal(zarr.open_array(tmp_path / "labels.zarr")[:], model.labels_)
    assert_array_equal(copy.to_numpy(), rows)


def test_column_chunks_are_regrouped_through_scratch(engine, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 2**20)
    settings = replace(engine.settings, scratch=str(tmp_path / "scratch"))
    monkeypatch.setattr(engine, "settings", settings)
    path = probes.store(tmp_path / "columns.zarr", rows, chunks=(len(rows), 1))
    data = ns.open(path)
    assert_array_equal(data.to_numpy(), rows)
    assert list((tmp_path / "scratch").glob("*/*"))

    for chunk in filter(Path.is_file, Path(path).glob("c/**/*")):
        before = chunk.stat()  # From now on only the spill has the rows, and no listing shows it.
        chunk.write_bytes(bytes(before.st_size))
        os.utime(chunk, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ns.InputError):
        ns.open(path).to_numpy()
    assert_array_equal(data.to_numpy(), rows)
    del data
    gc.collect()
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize("memory", [KEEPS_ALL, KEEPS_NONE])
def test_a_workers_error_arrives_as_it_was(engine, rows, stored, tmp_path, memory):
    spoilt = rows.copy()
    spoilt[200_000, 1] = np.inf
    data = ns.open(probes.store(tmp_path / "spoilt.zarr", spoilt))
    with budget(engine, memory), pytest.raises(ns.InputError) as caught:
        fit(data)
    assert type(caught.value) is ns.InputError
    assert str(caught.value).startswith("Row 200000 (counted from 0), feature 'x1' holds infinity")
    assert ns.open(stored).profile()["n_missing"].sum() == np.isnan(rows).sum()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["numpy", "dask", "persisted"])
def test_arrays_in_memory_and_dask_arrays(engine, rows, model, kind):
    array = rows if kind == "numpy" else dask.array.from_array(rows, chunks=(2**16, 3)) + 0
    with engine._client.as_current() if engine.name == "dask" else contextlib.nullcontext():
        found = fit(array.persist() if kind == "persisted" else array)
        assert_array_equal(found.labels_, model.labels_)
    assert_allclose(found.cluster_centers_, model.cluster_centers_, rtol=0, atol=1e-9)
    assert isinstance(found.labels_, np.ndarray) == (kind == "numpy")


def test_partials_are_added_as_they_come(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 1)
    partials = []

    def count_those_alive(block):
        count = np.array([sum(earlier() is not None for earlier in partials)])
        partials.append(weakref.ref(count))
        return count

    source = probes.source_of(np.zeros((16, 1)))
    with ns.engine("threads", workers=1), Run().passes(source, "counting") as passes:
        assert passes.reduce(count_those_alive) <= len(partials) == 16
