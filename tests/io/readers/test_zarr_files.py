"""The direct reading of chunk files, against zarr's own."""

import itertools

import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

from nanscale.errors import InputError
from nanscale.io.readers.zarr_chunks import CheckedArray
from nanscale.io.readers.zarr_files import ChunkFiles

VALUES = np.random.default_rng(0).integers(0, 100, (7, 5, 6))
V2 = {"zarr_format": 2}
PLAIN = [
    {},
    {"compressors": None},
    {"compressors": BloscCodec()},
    {"compressors": BloscCodec(), "chunks": (2, 5, 6)},
    {"chunk_key_encoding": {"name": "v2", "separator": "."}, "dtype": "int16"},
    V2 | {"compressors": numcodecs.Blosc(), "chunks": (2, 5, 6), "dtype": ">f8"},
    V2 | {"compressors": numcodecs.Zlib(), "dtype": "uint8"},
    V2 | {"compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
]
OTHERS = [
    {"compressors": GzipCodec()},
    {"serializer": BytesCodec(endian="big")},
    {"filters": TransposeCodec(order=(2, 1, 0))},
    {"shards": (6, 4, 4)},
    V2 | {"order": "F"},
    V2 | {"filters": numcodecs.Delta("f4")},
]


def stored(folder, options):
    options = {"chunks": (3, 2, 4), "dtype": "float32", "fill_value": 0} | options
    array = zarr.create_array(folder, name="in/group", shape=VALUES.shape, **options)
    array[:] = VALUES
    return array


@pytest.mark.slow
@pytest.mark.parametrize("options", PLAIN + OTHERS, ids=itertools.count())
def test_any_box_reads_as_zarr_reads_it(tmp_path, options):
    array = stored(tmp_path, options)
    files, checked = ChunkFiles.of(array), CheckedArray(array)
    assert (files is not None) == (options in PLAIN)
    ends = st.none() | st.integers(-8, 8)

    @given(st.tuples(*[st.builds(slice, ends, ends)] * 3))
    def check(box):
        assert_array_equal(checked[box], VALUES[box])
        if files:
            assert_array_equal(files.read(box), VALUES[box].astype(array.dtype), strict=True)

    check()


@pytest.mark.parametrize("options", PLAIN[:4], ids=itertools.count())
def test_a_chunk_that_is_absent_cut_or_of_another_size_is_left_to_zarr(tmp_path, options):
    checked, whole = CheckedArray(array := stored(tmp_path / "a", options)), (slice(None),) * 3
    stored(tmp_path / "b", options | {"chunks": (1, 2, 2)})
    chunk, smaller = (tmp_path / name / "in/group/c/0/0/0" for name in "ab")
    for content in (chunk.read_bytes()[:-3], b"", smaller.read_bytes()):
        chunk.write_bytes(content)
        with pytest.raises(InputError, match="The chunk c/0/0/0 of"):
            checked[whole]
    chunk.unlink()
    assert_array_equal(checked[whole], array[whole])
