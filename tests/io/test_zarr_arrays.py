"""The arrays that nanscale writes itself, against zarr."""

import json

import numcodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from nanscale.io.readers.location import Location
from nanscale.io.writers.zarr_arrays import StoredArray


def written(folder, values, chunks):
    array = StoredArray(Location.at(folder, {}), values.shape, chunks, values.dtype, {"unit": "µm"})
    array.write_metadata()
    for start in range(0, len(values), chunks[0]):
        array.write_chunk([start, 0][: values.ndim], values[start : start + chunks[0]])
    return array


@pytest.mark.parametrize(
    ("values", "chunks"),
    [
        (np.arange(10, dtype=np.int32), (4,)),
        (np.asfortranarray(np.r_[np.nan, 1:15].reshape(5, 3)), (2, 3)),
        (np.array([True, False]), (2,)),
        (np.array(["a", "", "é\n"], object), (3,)),
    ],
)
def test_zarr_reads_the_values_and_writes_the_same_metadata(tmp_path, values, chunks):
    array = written(tmp_path / "own", values, chunks)
    for opened in (zarr.open_array(tmp_path / "own"), array.in_zarr()):
        assert_array_equal(opened[...], values)
        assert dict(opened.attrs) == {"unit": "µm"}
    zarr.create_array(
        tmp_path / "theirs",
        shape=values.shape,
        chunks=chunks,
        dtype=str if values.dtype == object else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        compressors=numcodecs.Blosc("lz4"),
        zarr_format=2,
    )
    own, theirs = (json.loads((tmp_path / n / ".zarray").read_text()) for n in ("own", "theirs"))
    assert own == theirs


def test_any_range_of_rows_is_read_back(tmp_path):
    array = written(tmp_path, values := np.arange(10, dtype=np.float32), (4,))
    for start in range(11):
        for stop in range(start, 11):
            assert_array_equal(array.read_rows(start, stop), values[start:stop], strict=True)
