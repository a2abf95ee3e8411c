"""Delta tables, whose log says which files count."""

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import nanscale as ns
from tests.io.readers.notices import opened


def rows(first, end):
    numbers = range(first, end)
    return pa.table({"x": [n + 0.5 for n in numbers], "part": [n % 2 * 5 for n in numbers]})


def present(source, **options):
    return sorted(opened(source, **options)[0].to_numpy().tolist())


@pytest.fixture(params=[None, "part"])
def table(request, tmp_path):
    """It has been overwritten, added to and deleted from."""
    path = tmp_path / "sales"
    write_deltalake(path, rows(0, 9), partition_by=request.param)
    write_deltalake(path, rows(10, 14), mode="overwrite")
    DeltaTable(path).create_checkpoint()
    write_deltalake(path, rows(14, 16), mode="append")
    DeltaTable(path).delete("x = 11.5")
    return path


PRESENT = [[10.5, 0], [12.5, 0], [13.5, 5], [14.5, 0], [15.5, 5]]


def test_removed_files_are_not_read(table):
    assert present(table) == PRESENT


def test_its_files_taken_singly_get_a_notice(table):
    opened(table / "**/*.parquet", features="x")[1].only("lie in the Delta table 'sales'")


def test_on_object_storage(table, bucket, s3_options):
    url, filesystem = bucket
    filesystem.put(str(table), f"{url}/sales", recursive=True)
    assert present(f"{url}/sales", storage_options=s3_options) == PRESENT


def test_added_column_is_a_gap_in_earlier_rows(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1.5]}))
    write_deltalake(
        tmp_path, pa.table({"x": [2.5], "y": [7.5]}), mode="append", schema_mode="merge"
    )
    found = pd.DataFrame(ns.open(tmp_path).to_numpy()).fillna(-1)
    assert sorted(found.to_numpy().tolist()) == [[1.5, -1], [2.5, 7.5]]


def test_damaged_log(table):
    log = max((table / "_delta_log").glob("*.json"))
    log.write_bytes(log.read_bytes()[:-40])
    with pytest.raises(ns.InputError, match=r"sales is not a whole Delta table .*_delta_log"):
        ns.open(table)
