"""NumPy's .npy files. Workers read their own rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy

from nanscale.engines.layout import Region
from nanscale.errors import InputError
from nanscale.io.readers.array_contract import StoredArray, StoredArrays
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.location import Location, joined
from nanscale.io.request import Request

_FAULT = "is not a whole .npy file", "Fetch or save it again."


def read(files: list[Location], request: Request) -> StoredArrays | StoredTable:
    """Rows by features. An array of records is a table, and is read into memory."""
    arrays = [_NpyArray.of(file) for file in files]
    if any(array.dtype.names for array in arrays):
        return _read_records(arrays, request)
    return StoredArrays(
        {str(array.file): StoredArray(array) for array in arrays},
        fingerprint=joined(file.fingerprint for file in files),
    )


def _read_records(arrays: Sequence["_NpyArray"], request: Request) -> StoredTable:
    import pandas as pd

    from nanscale.io.readers.formats import pandas_frame

    frames = []
    for array in arrays:
        with array.file.reporting(*_FAULT), array.file.open() as stream:
            frames.append(pd.DataFrame(np.load(stream, allow_pickle=False)))
    return pandas_frame.read(pd.concat(frames, ignore_index=True), request)


@dataclass(frozen=True)
class _NpyArray:
    """A file, as an array that takes slices. Mapped pages would count against the memory."""

    file: Location
    shape: tuple[int, ...]
    is_by_columns: bool
    dtype: np.dtype
    offset: int

    @classmethod
    def of(cls, file: Location) -> "_NpyArray":
        with file.reporting(*_FAULT), file.open() as stream:
            is_first = npy.read_magic(stream) == (1, 0)
            header = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
            array = cls(file, *header, stream.tell())
            if array.dtype.hasobject:
                raise InputError(f"{file} holds pickled objects. Save it as an array of floats.")
            if stream.seek(0, 2) < array.offset + math.prod(array.shape) * array.dtype.itemsize:
                raise EOFError("it is cut short")
        return array

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, region: Region) -> np.ndarray:
        rows, width = range(self.shape[0])[region[0]], math.prod(self.shape[1:])
        firsts, count = [rows.start * width], len(rows) * width
        if self.is_by_columns:
            firsts, count = [at * self.shape[0] + rows.start for at in range(width)], len(rows)
        content = np.empty((len(firsts), count * self.dtype.itemsize), np.uint8)
        with self.file.reporting(*_FAULT), self.file.open() as stream:
            for first, into in zip(firsts, content, strict=True):
                stream.seek(self.offset + first * self.dtype.itemsize)
                if stream.readinto(into.data) < len(into):
                    raise EOFError("it is cut short")
            values = np.frombuffer(content, self.dtype).reshape(
                (len(rows), *self.shape[1:]), order="F" if self.is_by_columns else "C"
            )
        return values[:, *region[1:]]
