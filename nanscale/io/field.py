"""One array of any library, seen with its row axes first and its gaps as NaN."""

import gzip
import math
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from nanscale.engines.layout import Edges, Region, extent, regular_edges
from nanscale.errors import InputError
from nanscale.io.encoding import Encoding
from nanscale.io.sparse import SparseArray, is_sparse


@dataclass(frozen=True)
class Field:
    """`array` takes slices. `axes` has its axis for each of ours, or None where it repeats."""

    array: Any
    axes: tuple[int | None, ...]
    shape: tuple[int, ...]
    chunks: tuple[Any, ...] | None = None  # Along the array's axes: a length, or all lengths.
    mask: "Field | None" = None  # True where missing.
    encoding: Encoding = Encoding()  # noqa: RUF009

    @classmethod
    def of(cls, array: Any) -> "Field":
        """An array whose axes are in order already."""
        array = with_known_shape(array)
        return cls(array, tuple(range(array.ndim)), array.shape, getattr(array, "chunks", None))

    @property
    def is_lazy(self) -> bool:
        is_in_memory = isinstance(self.array, np.ndarray | SparseArray)
        return not is_in_memory or bool(self.mask and self.mask.is_lazy)

    @property
    def dtype(self) -> np.dtype:
        return self.encoding.dtype(np.dtype(self.array.dtype))

    def edges(self, axis: int) -> Edges:
        """Return where the array can be cut along `axis` without reading a chunk twice."""
        own = self.axes[axis]
        chunks = 1 if own is None or self.chunks is None else self.chunks[own]
        if isinstance(chunks, Sequence):
            return sorted({0, *accumulate(chunks)})
        return regular_edges(self.shape[axis], chunks)

    def cut(self, region: Region) -> "Cut":
        """A box, not yet read. It carries no more of an array in memory than the box."""
        own: list[Any] = [slice(None)] * self.array.ndim
        for axis, side in zip(self.axes, region, strict=True):
            if axis is not None:
                own[axis] = side
        mask = self.mask.cut(region) if self.mask else None
        if isinstance(self.array, np.ndarray | SparseArray):
            part = replace(self, array=self.array[*own, ...], mask=None)
            return Cut(part, (slice(None),) * len(own), extent(region), mask)
        return Cut(replace(self, mask=None) if mask else self, tuple(own), extent(region), mask)

    def masked(self, mask: Any) -> "Field":
        """Return the field with missing values where `mask`, of the same shape, is true."""
        if isinstance(mask, str):
            raise InputError(
                f"The mask {mask!r} is a name, but only a Zarr group or an xarray Dataset has "
                "named arrays. Open the group, or pass the mask as an array."
            )
        found = mask if isinstance(mask, Field) else Field.of(as_array(mask))
        if found.shape != self.shape:
            raise InputError(
                f"The mask has the shape {found.shape}, and the data {self.shape}. "
                "Give True or False for each cell."
            )
        return replace(self, mask=found)

    def n_columns(self, n_row_axes: int) -> int:
        """How many features the axes after the rows' make."""
        return math.prod(self.shape[n_row_axes:])


@dataclass(frozen=True)
class Cut:
    """A box of a field."""

    field: Field
    slices: Region
    shape: tuple[int, ...]
    mask: "Cut | None"

    def read(self) -> np.ndarray:
        """The values as floats, with NaN for every kind of gap."""
        stored = self._stored()
        values = self.field.encoding.decode(np.ma.getdata(stored, subok=False))
        if np.ma.isMaskedArray(stored):
            values = np.where(np.ma.getmaskarray(stored), np.nan, values)
        if self.mask is not None:
            values = np.where(self.mask.read() != 0, np.nan, values)
        return values if values.shape == self.shape else np.broadcast_to(values, self.shape)

    def _stored(self) -> np.ndarray:
        array = self.field.array
        stored = _compute(array[self.slices]) if is_dask_array(array) else _load(array, self.slices)
        axes = self.field.axes
        stored = stored.transpose([axis for axis in axes if axis is not None])
        return stored[*(None if axis is None else slice(None) for axis in axes), ...]


def _load(array: Any, slices: Region) -> np.ndarray:
    try:
        return np.asanyarray(array[slices])
    except InputError:
        raise
    except (ValueError, RuntimeError, EOFError, zlib.error, gzip.BadGzipFile) as error:  # Codecs'.
        box = ", ".join(f"{side.start}:{side.stop}" for side in slices)
        raise InputError(
            f"A stored chunk in [{box}] cannot be decoded ({error}). Restore or rewrite the store."
        ) from error


def as_array(values: Any) -> Any:
    """Dask and Zarr arrays as they are, and anything else in memory. Sparse ones stay sparse."""
    if is_sparse(values):
        return SparseArray.of(values)
    values = values.data if hasattr(values, "dims") and hasattr(values, "data") else values
    if (
        is_dask_array(values)
        or isinstance(values, SparseArray)
        or type(values).__module__.startswith("zarr")
    ):
        return values
    try:
        array = np.asanyarray(values)
        return array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"An array must hold numbers, in rows of one length: {error}") from error


def is_dask_array(array: Any) -> bool:
    """Return whether this is a Dask array, without the slow import of Dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, getattr(module, "Array", ()))


def with_known_shape(array: Any) -> Any:
    """A Dask array that was filtered learns its chunk sizes. The caller's is left as it is."""
    if is_dask_array(array) and math.isnan(sum(array.shape)):
        return array.copy().compute_chunk_sizes()
    return array


def _compute(array: Any) -> np.ndarray:
    """Here and now, unless the array was persisted and its chunks live on a Dask cluster."""
    if "distributed" not in sys.modules:
        return array.compute(scheduler="synchronous")
    import distributed  # This waits, if another thread is in the middle of importing it.

    if not distributed.futures_of(array):
        return array.compute(scheduler="synchronous")
    try:
        distributed.get_worker()
    except ValueError:
        return array.compute()
    with distributed.worker_client() as client:
        return client.compute(array).result()
