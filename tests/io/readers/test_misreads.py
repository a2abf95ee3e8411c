"""Inputs that a reader could take for other values without any error."""

import io
import json
import pickle
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rasterio
import zarr
from deltalake import DeltaTable
from numpy.testing import assert_array_equal
from rasterio.enums import ColorInterp

import nanscale as ns
from nanscale.cli import main
from nanscale.results.files.table_files import csv_file, parquet_file
from tests.io.readers.notices import carried, kinds, mixed, opened
from tests.io.readers.test_geotiff import TRANSFORM, write

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
N = np.nan


@pytest.mark.parametrize("nodata", [None, 11])
@pytest.mark.parametrize("n_bands", [1, 3, 5])
def test_alpha_masks_any_number_of_bands(tmp_path, n_bands, nodata):
    bands = np.array([*([[10 + band, 7]] for band in range(n_bands)), [[255, 0]]], np.uint16)
    path = write(tmp_path / "a.tif", bands, nodata=nodata)
    with rasterio.open(path, "r+") as raster:
        raster.colorinterp = [*raster.colorinterp[:-1], ColorInterp.alpha]
    data, notices = opened(path)
    first = [N if value == nodata else value for value in range(10, 10 + n_bands)]
    assert_array_equal(data.to_numpy(), [first, [N] * n_bands])
    notices.only()


def test_a_fourth_band_of_bytes_can_be_kept(tmp_path):
    bands = np.array([[[1, 2]], [[3, 4]], [[5, 6]], [[200, 0]]], np.uint8)
    path = write(tmp_path / "a.tif", bands, nodata=None)
    data, notices = opened(path)
    assert data.shape == (2, 3)
    notices.only("Band 4 of a.tif is tagged as alpha.*--features band_1,band_2,band_3,band_4")
    data, notices = opened(path, features=["band_1", "band_2", "band_3", "band_4"])
    assert_array_equal(data.to_numpy(), [[1, 3, 5, 200], [2, 4, 6, 0]])
    notices.only()


@pytest.mark.parametrize("scales", [(1, 1), (2, 2), (1, 2)])
def test_each_band_has_its_own_tags(tmp_path, scales):
    bands = np.array([[[1, 101, -1]], [[50, 5000, 255]]], np.int16)
    path = write(tmp_path / "a.tif", bands, nodata=None, of_bands={"scales": scales})
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(1, valid_range="0, 100", _FillValue="255")
        raster.update_tags(2, valid_range="0, 10000", _FillValue="-1")
    expected = np.array([[1, 50], [N, 5000], [N, 255]]) * scales
    assert_array_equal(ns.open(path).to_numpy(), expected)


def test_further_pages_get_a_notice(tmp_path):
    path = write(tmp_path / "a.tif", np.ones((1, 1, 2), np.float32))
    write(path, np.zeros((1, 1, 2), np.float32), APPEND_SUBDATASET="YES")
    opened(path)[1].only("a.tif has 2 pages, and only the first is read")


def test_overviews_beside_a_raster_are_no_input(tmp_path):
    bands = np.arange(32, dtype=np.float32).reshape(2, 4, 4)
    path = write(tmp_path / "scene.tif", bands)
    write(tmp_path / "scene.tif.ovr", bands[:, ::2, ::2].copy(), crs=None, transform=TRANSFORM)
    for source in (tmp_path, tmp_path / "scene*"):
        assert_array_equal(ns.open(source).to_numpy(), ns.open(path).to_numpy())


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_tables_is_refused(tmp_path, version):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"x": [1.5, 2.5]}), path, file_format_version=version)
    assert ns.open(path).shape == (2, 1)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(ns.InputError, match=r"a\.xpt holds 2 tables"):
        ns.open(path)


def delta(folder, feature, table, fields, configuration=None, **add):
    """Write a table of one file, whose log uses a feature that `deltalake` does not write."""
    (folder / "_delta_log").mkdir()
    pq.write_table(table, folder / "a b.parquet", row_group_size=3)
    fields = [{"name": n, "type": "double", "nullable": True, "metadata": m} for n, m in fields]
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    actions = {
        "protocol": protocol | {"readerFeatures": [feature], "writerFeatures": [feature]},
        "metaData": {
            "id": "00000000-0000-4000-8000-000000000000",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": [],
            "configuration": configuration or {},
        },
        "add": {"path": "a%20b.parquet", "partitionValues": {}, "size": 1, "modificationTime": 1}
        | {"dataChange": True, "stats": json.dumps({"numRecords": len(table)}), **add},
    }
    lines = (json.dumps({name: action}) for name, action in actions.items())
    (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(lines))
    return folder


def with_deleted_rows(folder, path):
    """Rows 1 and 3 are deleted, by a Roaring bitmap in Z85."""
    words = [(1681511377, 4), (1, 8), (0, 4), (12346, 4), (1, 4), (0, 2), (1, 2), (16, 4)]
    bitmap = b"".join(n.to_bytes(size, "little") for n, size in [*words, (1, 2), (3, 2)])
    digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    numbers = np.frombuffer(bitmap, ">u4").tolist()
    text = "".join(digits[n // 85**power % 85] for n in numbers for power in range(4, -1, -1))
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": 36, "cardinality": 2}
    table = pa.table({"x": [0.5, 1.5, 2.5, 3.5]})
    return delta(folder, "deletionVectors", table, [("x", {})], path=path, deletionVector=vector)


@pytest.mark.parametrize("path", ["a%20b.parquet", "./a%20b.parquet", "{}/a%20b.parquet"])
def test_deleted_rows_stay_deleted_however_the_path_is_spelled(tmp_path, path):
    table = with_deleted_rows(tmp_path, path.format(tmp_path.as_uri()))
    assert ns.open(table).to_numpy().tolist() == [[0.5], [2.5]]


def test_a_deletion_vector_of_no_file_is_an_error(tmp_path, monkeypatch):
    stray = pa.table({"filepath": ["file:///other.parquet"], "selection_vector": [[False]]})
    monkeypatch.setattr(DeltaTable, "deletion_vectors", lambda _: stray)
    with pytest.raises(ns.InputError, match=r"vector of other\.parquet matches none"):
        ns.open(with_deleted_rows(tmp_path, "a%20b.parquet"))


def test_delta_columns_are_found_by_id(tmp_path):
    stored = {"old": 1, "x": 2, "z": 9}  # Of these, z was dropped, and another z was added.
    schema = pa.schema(
        pa.field(name, pa.float64(), metadata={"PARQUET:field_id": str(number)})
        for name, number in stored.items()
    )
    fields = [
        (name, {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": name})
        for number, name in enumerate("xyz", 1)
    ]
    table = pa.table([[1.5, 2.5], [7.5, 8.5], [4.5, 5.5]], schema=schema)
    delta(tmp_path, "columnMapping", table, fields, {"delta.columnMapping.mode": "id"})
    data = opened(tmp_path, features=["x", "y", "z"])[0]
    assert_array_equal(data.to_numpy(), [[1.5, 7.5, N], [2.5, 8.5, N]])


@pytest.mark.parametrize("place", ["start", "end"])
def test_chunks_that_a_shard_lacks_get_a_notice(tmp_path, place):
    shards = {"shape": (8, 2), "index_location": place}
    array = zarr.create_array(tmp_path, shape=(10, 2), chunks=(2, 2), shards=shards, dtype="f8")
    array[:4], array[8:] = 1.5, 2.5
    opened(tmp_path)[1].only("2 of the 5 chunks .* are absent")
    array[4:8] = 3.5
    opened(tmp_path)[1].only()


class Touch:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("place", ["compressor", "filters"])
def test_a_store_is_never_unpickled(tmp_path, place):
    store, mark = tmp_path / "a.zarr", tmp_path / "unpickled"
    zarr.create_array(store, data=np.ones((3, 2)), zarr_format=2, compressors=None)
    codec = {"id": "pickle"} if place == "compressor" else [{"id": "pickle"}]
    metadata = json.loads((store / ".zarray").read_text()) | {place: codec}
    (store / ".zarray").write_text(json.dumps(metadata))
    (store / "0.0").write_bytes(pickle.dumps(Touch(mark)))
    with pytest.raises(ns.InputError, match="pickle"):
        ns.open(store).to_numpy()
    assert not mark.exists()


@pytest.mark.parametrize("orient", ["index", "columns"])
@pytest.mark.parametrize("index", [None, ["r1", "r2", "r3"]])
def test_an_object_of_objects_is_read_either_way_round(tmp_path, orient, index):
    frame = pd.DataFrame({"a": [1.5, 2.5, 3.5], "b": [10.5, 20.5, 30.5]}, index)
    frame.to_json(tmp_path / "a.json", orient=orient)
    table, notices = mixed(tmp_path / "a.json")
    assert (table.names, table.source.n_rows) == (("a", "b"), 3)
    assert any("'r1', 'r2', 'r3' are read as rows" in each for each in notices) == bool(index)


@pytest.mark.parametrize("first", [2**53 + 1, 2**63 + 1, 2**70 + 1])
@pytest.mark.parametrize("last", [7, 0.5])
def test_long_ids_in_json_stay_exact(tmp_path, first, last):
    ids = [first, first + 1, first + 2, last]
    lines = (json.dumps({"id": each, "x": at + 0.5}) + "\n" for at, each in enumerate(ids))
    (tmp_path / "a.jsonl").write_text("".join(lines))
    found = carried(mixed(tmp_path / "a.jsonl", ids="id")[0])["id"]
    assert list(map(str, found)) == list(map(str, ids))


@pytest.mark.parametrize("long", [pa.array([2**53 + 1]), pa.array([2**63 + 1], pa.uint64())])
@pytest.mark.parametrize("other", [5.0, -5])
def test_long_ids_stay_exact_beside_parts_of_another_type(tmp_path, long, other):
    pq.write_table(pa.table({"id": long, "x": [0.5]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"id": [other], "x": [1.5]}), tmp_path / "b.parquet")
    found = carried(mixed(tmp_path, ids="id")[0])["id"]
    assert list(map(int, found)) == [long[0].as_py(), other]


def test_a_late_long_id_is_an_error_that_names_both_types(tmp_path):
    for name, key in zip("abc", [1, 2**53 + 1, 5.0], strict=True):
        pq.write_table(pa.table({"id": [key], "x": [0.5]}), tmp_path / f"{name}.parquet")
    with pytest.raises(ns.InputError, match=r"'id' is int64 .* the double"):
        carried(mixed(tmp_path, ids="id")[0])


def test_distant_dates_keep_their_year(tmp_path):
    dates = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2020, 1, 1)]
    old = pa.table({"until": dates[:2], "x": [0.5, 1.5]})
    pq.write_table(old, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert carried(mixed(tmp_path)[0])["until"].tolist() == dates[:2]
    new = pa.table({"until": pa.array(dates[2:], pa.timestamp("ns")), "x": [2.5]})
    pq.write_table(new, tmp_path / "b.parquet")
    assert carried(mixed(tmp_path)[0])["until"].tolist() == dates


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_the_types_of_pandas_outlast_a_file(tmp_path, form):
    frame = pd.DataFrame(
        {
            "x": np.arange(60) / 7,
            "shop": pd.Categorical([101, 205, 999] * 20),
            "grade": pd.Categorical([10, 2, 30] * 20, ordered=True),
            "month": pd.period_range("2020-01", periods=60, freq="M"),
        }
    )
    getattr(frame, f"to_{form}")(tmp_path / "a")
    table = mixed(tmp_path / "a")[0]
    expected = {"x": "number", "shop": "category", "grade": "ordinal", "month": "date"}
    assert kinds(table) == kinds(mixed(frame)[0]) == expected
    assert carried(table)["month"][13] == "2021-02"


BYTES = [b"\x01\xff", None, b"ab"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (pd.DataFrame({"g": BYTES}), ["01ff", "", "6162"]),
        (pd.DataFrame({"g": pd.array(BYTES, pd.ArrowDtype(pa.binary()))}), ["01ff", "", "6162"]),
        (pa.table({"g": pa.array(BYTES, pa.binary(2))}), ["01ff", "", "6162"]),
        (pa.table({"g": pa.array(BYTES).dictionary_encode()}), ["01ff", "", "6162"]),
        (pa.table({"g": pa.array([b"\xfe" * 16] * 3, pa.uuid())}), ["fe" * 16] * 3),
        (pa.table({"g": [b"oak", None, b"elm"]}), ["oak", "", "elm"]),
        (pa.table({"g": [{"wkb": b"\xff"}] * 3}), ["{'wkb': b'\\xff'}"] * 3),
    ],
)
def test_bytes_are_carried(source, expected):
    x = [0.5, 1.5, 3.5]
    source = source.assign(x=x) if hasattr(source, "assign") else source.append_column("x", [x])
    batch = carried(mixed(source, ids="g")[0]).assign(cluster=0)
    with csv_file(text := io.BytesIO()) as append:
        append(batch)
    assert text.getvalue().decode().splitlines()[1:] == [f"{cell},0" for cell in expected]
    with parquet_file(stream := io.BytesIO()) as append:
        append(batch)
    stored = pq.read_table(pa.BufferReader(stream.getvalue()))["g"]
    assert stored[2].as_py() == batch["g"][2]


@pytest.mark.slow
def test_a_job_keeps_geometries(tmp_path):
    x = np.random.default_rng(0).normal(size=(60, 2)) + 9 * (np.arange(60) % 2)[:, None]
    shapes = [b"\x01\x01\0\0\0" + point.tobytes() for point in x]
    pq.write_table(pa.table({"x": x[:, 0], "y": x[:, 1], "geometry": shapes}), tmp_path / "a.pq")
    assert main(["analyze", str(tmp_path / "a.pq"), "-o", str(tmp_path / "out"), "--k=2"]) == 0
    assert pq.read_table(tmp_path / "out/labels.parquet")["geometry"].to_pylist() == shapes
    written = pd.read_csv(tmp_path / "out/labels.csv", dtype=str)["geometry"]
    assert list(map(bytes.fromhex, written)) == shapes
