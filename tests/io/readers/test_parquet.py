"""Lists of numbers, partitions, and row groups of any size."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines import layout
from nanscale.io import data as data_module
from nanscale.io.data import table_of
from nanscale.io.readers.formats import parquet
from tests.io.readers.notices import carried, mixed, opened
from tests.io.readers.table_forms import in_form

N = np.nan
VECTORS = pd.DataFrame({"v": [[1.5, 2.5, None], None, [4.5, 5.5, 6.5]], "x": [0.5, 7, 8]})


@pytest.mark.parametrize("form", ["parquet", "feather", "jsonl", "json", "pandas", "polars"])
def test_lists_are_features(tmp_path, form):
    source = in_form(VECTORS, form, tmp_path)
    data = ns.open(source)
    assert data.feature_names == ["v[0]", "v[1]", "v[2]", "x"]
    assert_array_equal(data.to_numpy(), [[1.5, 2.5, N, 0.5], [N, N, N, 7], [4.5, 5.5, 6.5, 8]])
    assert ns.open(source, features="v").shape == (3, 3)
    assert ns.open(source, exclude="v").feature_names == ["x"]


def test_lists_of_a_fixed_size_stay_single_precision(tmp_path):
    values = np.arange(12, dtype=np.float32).reshape(4, 3)
    vectors = pa.FixedSizeListArray.from_arrays(values.ravel(), 3)
    pq.write_table(pa.table({"v": vectors}), path := tmp_path / "t.parquet", row_group_size=3)
    assert_array_equal(ns.open(path).to_numpy(), values, strict=True)


def test_list_of_another_length_is_refused(tmp_path):
    table = pa.table({"v": [[1.5, 2.5], [3.5, 4.5], [1.5]]})
    pq.write_table(table, path := tmp_path / "t.parquet", row_group_size=2)
    with pytest.raises(ns.InputError, match="'v' has lists of 2 numbers and of 1"):
        ns.open(path).to_numpy()


@pytest.mark.parametrize(
    "values", [["2024_01", "2024_02"], ["01067", "80331"], ["1e5", "2e5"], ["inf", "7"]]
)
def test_partitions_that_only_look_like_numbers_are_text(tmp_path, values):
    for value in values:
        (folder := tmp_path / f"key={value}").mkdir()
        pq.write_table(pa.table({"x": [1.5]}), folder / "a.parquet")
    data, _ = opened(tmp_path)
    assert data.feature_names == ["x"]
    assert sorted(carried(table_of(data)).key) == sorted(values)


def test_footer_is_parsed_once_and_each_row_group_decoded_once(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": np.arange(400) + 0.5, "w": np.arange(400) % 3 + 0.5})
    frame.to_parquet(path := tmp_path / "t.parquet", row_group_size=10)
    footers, groups = [], []
    read_metadata, iter_batches = pq.read_metadata, pq.ParquetFile.iter_batches

    def counted(file, size, numbers, *rest, **options):
        groups.extend(numbers)
        return iter_batches(file, size, numbers, *rest, **options)

    monkeypatch.setattr(layout, "_BLOCK_ROWS", 50)
    monkeypatch.setattr(
        parquet.pq, "read_metadata", lambda f: footers.append(1) or read_metadata(f)
    )
    data = ns.open(path, weights="w")
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", counted)
    assert_array_equal(data.to_numpy().ravel(), frame.x)
    assert (len(footers), sorted(groups)) == (1, list(range(40)))


def test_large_row_group_is_read_in_blocks(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": np.arange(5000) + 0.5, "town": np.resize(["a", "b", "c"], 5000)})
    frame.assign(w=np.arange(5000) % 4).to_parquet(path := tmp_path / "t.parquet")
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 700)
    monkeypatch.setattr(data_module, "LARGEST_BLOCK_BYTES", 16_000)
    table, _ = mixed(path, weights="w")
    assert table.source.layout.largest_block <= 700
    assert_array_equal(ns.Data(table).to_numpy(), np.c_[frame.x, np.arange(5000) % 3])
    mean = np.average(frame.x, weights=np.arange(5000) % 4)
    assert ns.Data(table).profile()["mean"].iloc[0] == pytest.approx(mean)


def test_file_that_changes_after_opening_is_refused(tmp_path):
    pq.write_table(pa.table({"x": [1.5, 2.5]}), path := tmp_path / "t.parquet")
    data = ns.open(path)
    pq.write_table(pa.table({"x": [1.5, 2.5], "y": [3, 4]}), path)
    with pytest.raises(ns.InputError, match=r"t\.parquet .* has changed"):
        data.to_numpy()
