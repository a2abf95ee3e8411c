"""NumPy, masked and Dask arrays, and lists."""

from collections.abc import Mapping
from typing import Any

from nanscale.io.field import as_array
from nanscale.io.readers.array_contract import StoredArray, StoredArrays
from nanscale.io.request import Request


def read(array: Any, request: Request) -> StoredArrays:
    """Rows by features. A flat array is one column."""
    attributes = getattr(array, "attrs", None)  # As of h5py's datasets, which apply none.
    attributes = dict(attributes) if isinstance(attributes, Mapping) else {}
    return StoredArrays({"The array": StoredArray(as_array(array), attributes)})
