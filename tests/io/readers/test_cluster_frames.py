"""Dask DataFrames and Ray Datasets, whose partitions the workers read."""

import os
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from tests.io.readers.notices import carried, decoded, mixed
from tests.io.readers.test_every_form import analyzed, members
from tests.shared_clusters import on_engines


@pytest.fixture(scope="module")
def expected():
    return analyzed(members())


def assert_same(found, expected):
    assert_array_equal(found.labels, expected.labels)
    pd.testing.assert_frame_equal(found.columns, expected.columns)


def note_process(partition, folder):
    (folder / str(os.getpid())).touch()
    return partition


@on_engines("dask")
class TestOnDask:
    def test_no_partition_is_computed_on_the_driver(self, client, expected, tmp_path):
        frame = dd.from_pandas(members(), npartitions=4)
        assert_same(analyzed(frame.map_partitions(note_process, tmp_path, meta=frame)), expected)
        assert {int(path.name) for path in tmp_path.iterdir()} <= {*client.run(os.getpid).values()}

    def test_persisted_frame(self, client, expected):
        assert_same(analyzed(dd.from_pandas(members(), npartitions=4).persist()), expected)

    def test_shuffled_frame(self, client):
        check_shuffled()


def check_shuffled():
    frame = pd.DataFrame({"key": np.random.default_rng(0).permutation(60), "x": np.arange(60.0)})
    with warnings.catch_warnings(action="ignore", category=ns.Notice):
        data = ns.open(dd.from_pandas(frame, npartitions=4).set_index("key"))
    assert_array_equal(data.to_numpy().ravel(), frame.sort_values("key").x)


def test_shuffled_frame_without_a_cluster():
    check_shuffled()


def test_partitions_that_are_empty_or_differ_in_their_types():
    parts = [
        pd.DataFrame({"x": [1, 2], "town": [None, None]}),
        pd.DataFrame({"x": [], "town": []}),
        pd.DataFrame({"x": [3.5, None, 9], "town": ["Oulu", "Graz", "Oulu"]}),
    ]
    frame = dd.from_delayed([*map(dask.delayed, parts)], meta=parts[2], verify_meta=False)
    found = decoded(mixed(frame)[0])
    assert_array_equal(found.x, [1, 2, 3.5, np.nan, 9])
    assert found.town.fillna("").tolist() == ["", "", "Oulu", "Graz", "Oulu"]


def test_named_index_goes_beside_the_labels():
    frame = members().set_index("member").sort_index()
    table, _ = mixed(dd.from_pandas(frame, npartitions=3))
    assert carried(table).member.tolist() == frame.index.tolist()


@on_engines("ray")
@pytest.mark.filterwarnings(
    "ignore::FutureWarning:ray", "ignore::DeprecationWarning:ray", "ignore::ResourceWarning"
)
def test_ray_dataset(shared_engine, expected):
    import pyarrow as pa
    import ray.data

    parts = [members().iloc[start : start + 40] for start in range(0, 150, 40)]
    with ns.engine(shared_engine):
        assert_same(analyzed(ray.data.from_pandas(parts)), expected)
        tables = [pa.Table.from_pandas(part, preserve_index=False) for part in parts]
        mapped = ray.data.from_arrow(tables).map_batches(lambda t: t, batch_format="pyarrow")
        assert_same(analyzed(mapped), expected)
