"""DataFrames, CSV and Parquet."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.sources import layout

FRAME = pd.DataFrame(
    {
        "name": list("abcde"),
        "count": pd.array([1, None, 3, -200, 5], "Int64"),
        "size": pd.array([0.1, 0.2, None, 0.4, 0.5], "Float64"),
        "flag": pd.array([True, False, True, None, False], "boolean"),
        "w": [1, 2, 0, 1, 3],
    }
)


@pytest.fixture(params=["frame", "arrow", "csv", "csv.gz", "parquet"])
def source(request, tmp_path):
    path = tmp_path / f"table.{request.param}"
    if request.param == "parquet":
        FRAME.to_parquet(path, row_group_size=2)
    elif "csv" in request.param:
        FRAME.to_csv(path, index=False)
    else:
        return FRAME if request.param == "frame" else FRAME.convert_dtypes(dtype_backend="pyarrow")
    return path


def test_numeric_columns_are_features(source):
    with pytest.warns(ns.Notice, match="not numeric: 'name'"):
        data = ns.open(source, weights="w", na_values=[-200])
    expected = FRAME[["count", "size", "flag"]].astype(float).replace(-200, np.nan)
    assert data.feature_names == list(expected)
    assert_array_equal(data.to_numpy(), expected)
    repeated = expected.loc[expected.index.repeat(FRAME.w)]
    np.testing.assert_allclose(data.profile()["mean"], repeated.mean())


def test_choice_of_columns(source):
    assert_array_equal(ns.open(source, features=["w", "size"]).to_numpy()[0], [1, 0.1])
    assert ns.open(source, exclude=["name", "w"]).feature_names == ["count", "size", "flag"]
    with pytest.raises(ns.InputError, match="'name' are not numeric"):
        ns.open(source, features="name")
    with pytest.raises(ns.InputError, match=r"Row 1 .* weight nan"):
        ns.open(source, features="w", weights="count").profile()


def test_padded_numbers_are_ids_unless_asked_for(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,x\n007,0.5\n120,0\n")
    with pytest.warns(ns.Notice, match="'id'"):
        assert ns.open(path).feature_names == ["x"]
    assert_array_equal(ns.open(path, features="id").to_numpy(), [[7], [120]])


def test_blank_line_of_a_single_column_is_a_gap(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n\n3\n")
    assert_array_equal(ns.open(path).to_numpy(), [[1], [np.nan], [3]])


@pytest.mark.parametrize("text", [b"", b"a,a\n1,2\n", b"a,b\n1,2,3\n", b"a,b\n\xff\xfe,1\n"])
def test_unclean_csv_is_refused(tmp_path, text):
    (path := tmp_path / "t.csv").write_bytes(text)
    with pytest.raises(ns.InputError, match=r"t\.csv"):
        ns.open(path)


def test_parquet_folder_of_unequal_row_groups_keeps_its_order(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 5)
    rows = np.arange(66.0)
    for number, part in enumerate(np.split(rows, np.cumsum(range(11)))):
        table = pa.table({"x": part, "y": pa.nulls(len(part)) if number == 3 else -part})
        pq.write_table(table, tmp_path / f"part.{number}.parquet", row_group_size=4)
    (tmp_path / "_SUCCESS").touch()
    expected = np.c_[rows, np.where((rows >= 3) & (rows < 6), np.nan, -rows)]
    assert_array_equal(ns.open(tmp_path).to_numpy(), expected)
