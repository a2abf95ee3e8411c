"""What DataFrames, CSV and Parquet have in common, and Parquet's own forms."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines import layout
from nanscale.engines.run import Run
from nanscale.io.data import open_table, request_for
from tests.io.readers.notices import opened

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


def test_parquet_folder_of_unequal_row_groups_keeps_its_order(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 5)
    rows = np.arange(66.0)
    for number, part in enumerate(np.split(rows, np.cumsum(range(11)))):
        table = pa.table({"x": part, "y": pa.nulls(len(part)) if number == 3 else -part})
        pq.write_table(table, tmp_path / f"part.{number}.parquet", row_group_size=4)
    (tmp_path / "_SUCCESS").touch()
    expected = np.c_[rows, np.where((rows >= 3) & (rows < 6), np.nan, -rows)]
    assert_array_equal(ns.open(tmp_path).to_numpy(), expected)


def test_parquet_with_damaged_notes_of_pandas(tmp_path):
    table = pa.table({"a": [1.5, 2]}).replace_schema_metadata({"pandas": "{"})
    pq.write_table(table, path := tmp_path / "t.parquet")
    assert_array_equal(ns.open(path).to_numpy(), [[1.5], [2]])


def test_parquet_folder_with_partitions_decimals_and_other_orders(tmp_path):
    prices = pa.array([Decimal("1234567.89"), None, Decimal("0.07")], pa.decimal128(20, 2))
    table = pa.table({"price": prices, "n": pa.array([None, 4, 5], pa.uint8())})
    for folder, part in [("year=2023/land=a", table), ("year=2024/land=b", table.select([1, 0]))]:
        (tmp_path / folder).mkdir(parents=True)
        pq.write_table(part, tmp_path / folder / "part-0")
    data, notices = opened(tmp_path)
    rows = [[1234567.89, np.nan], [np.nan, 4], [0.07, 5]]
    assert data.feature_names == ["price", "n", "year"]
    assert_array_equal(data.to_numpy(), [[*row, year] for year in (2023, 2024) for row in rows])
    notices.only("not numeric: 'land'")


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet"])
def test_columns_that_measure_nothing(tmp_path, kind):
    rng = np.random.default_rng(0)
    source = frame = pd.DataFrame(
        {
            "row": np.arange(200) + 51,
            "first": np.arange(200) + 1,
            "day": 20240101 + rng.integers(28, size=200),
            "patient_id": rng.integers(50, size=200),
            "account": 700_000 + rng.permutation(9000)[:200],
            "income": rng.lognormal(11, 0.5, 200).astype(int),
            "depth": np.where(np.arange(200) % 9, rng.normal(size=200), -999),
            "score": np.where(np.arange(200) % 9, rng.integers(99, size=200), 99),
        }
    )
    if kind != "frame":
        getattr(frame, f"to_{kind}")(source := tmp_path / f"t.{kind}", index=False)
    data, notices = opened(source)
    assert data.feature_names == list(frame)[3:]
    notices.only(
        "row numbers: 'row', 'first'; dates: 'day'",
        "features 'patient_id', 'account' look like identifiers",
        "-999 lies far from the rest in 'depth',.* --na=-999",
    )
    data, notices = opened(source, features=["first", "depth"], na_values=-999)
    assert data.feature_names == ["first", "depth"]
    notices.only()


@pytest.mark.parametrize("source", ["csv", "parquet"], indirect=True)
def test_further_columns_follow_the_features(source):
    with pytest.warns(ns.Notice, match="'name'"):
        table = open_table(source, request_for(weights="w", explained=["w", "count"]), Run())
    assert (table.names, table.explained) == (("size", "flag", "w", "count"), ("w", "count"))
    assert_array_equal(ns.Data(table).to_numpy(), FRAME[list(table.names)].astype(float))
    table = open_table(
        source, request_for(features=["w", "size"], explained=["size", "flag"]), Run()
    )
    assert (table.names, table.explained) == (("w", "size", "flag"), ("flag",))
    with pytest.raises(ns.InputError, match="'name' are not numeric"):
        open_table(source, request_for(explained=["name"]), Run())
