"""NumPy, masked and Dask arrays, and lists."""

from collections.abc import Mapping
from typing import Any

from nanscale.readers.array_contract import StoredArray, StoredArrays
from nanscale.sources.field import as_array
from nanscale.sources.request import Request


def read(array: Any, request: Request) -> StoredArrays:
    """Rows by features. A flat array is one column."""
    attributes = getattr(array, "attrs", None)  # As of h5py's datasets, which apply none.
    attributes = dict(attributes) if isinstance(attributes, Mapping) else {}
    return StoredArrays({"The array": StoredArray(as_array(array), attributes)})
