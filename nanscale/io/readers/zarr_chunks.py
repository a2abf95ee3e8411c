"""The chunks of Zarr arrays: those that are damaged, and those that are absent."""

import math
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from nanscale.engines.layout import chunks_in
from nanscale.errors import InputError
from nanscale.io.readers.location import Location
from nanscale.io.readers.secrets import reporting
from nanscale.io.readers.zarr_codecs import check_codecs, is_cut_blosc
from nanscale.io.readers.zarr_files import ChunkFiles

_INDEXES_AT_ONCE = 16
_CHUNK_KEY = re.compile(r"(c[./])?[0-9]+([./][0-9]+)*")


class CheckedArray:
    """A Zarr array whose errors name the chunk."""

    def __init__(self, array: Any) -> None:
        check_codecs(array.metadata.to_dict(), str(location_of(array) or "The Zarr array"))
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.chunks, self._location = array.chunks, location_of(array)
        self._files = ChunkFiles.of(array)
        if array.shards or _ends_in_blosc(array):
            store = (_WholeShards if array.shards else _WholeBlosc)(array.store)
            path = StorePath(store, array.path)
            array = zarr.Array(zarr.AsyncArray(array.metadata, path))
        self._array = array

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        if self._files and (values := self._files.read(region)) is not None:
            return values
        try:
            with self._reporting("A part"):
                return self._array[region]
        except InputError:
            self._find_damage(region)
            raise

    def _find_damage(self, region: tuple[Any, ...]) -> None:
        lengths = self._array.shards or self.chunks
        for box in chunks_in(region, self.shape, lengths):
            index = tuple(side.start // n for side, n in zip(box, lengths, strict=True))
            with self._reporting(f"The chunk {self._array.metadata.encode_chunk_key(index)}"):
                self._array[box]

    def _reporting(self, what: str) -> Any:
        options = self._location and self._location.filesystem.storage_options
        fault = f"{what} of {self._location or 'the Zarr array'} cannot be read"
        return reporting(fault, "Restore or rewrite the store.", options)


class _WholeBlosc(WrapperStore):
    """Blosc trusts the length in its header, and would decode what lies beyond a cut chunk."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await self._store.get(key, prototype, byte_range)
        if chunk is not None and byte_range is None and is_cut_blosc(chunk.as_numpy_array().data):
            raise EOFError("it is cut short")
        return chunk


class _WholeShards(WrapperStore):
    """zarr takes a shard of no bytes for an absent one."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        part = await self._store.get(key, prototype, byte_range)
        if part is not None and not len(part):
            raise EOFError("it is cut short")
        return part


def _ends_in_blosc(array: Any) -> bool:
    names = [type(codec).__name__ for codec in array.compressors]
    return bool(names) and "Blosc" in names[-1]


def absent_chunks(array: Any, is_gap: bool) -> tuple[str, ...]:
    """A notice, if chunks are not stored. `is_gap` says whether the fill value is read as one."""
    location = location_of(array)
    if location is None or location.is_web or not array.size:
        return ()
    counts = [-(-n // length) for n, length in zip(array.shape, array.chunks, strict=True)]
    n_chunks = math.prod(counts)
    with location.reaching():
        paths = location.filesystem.find(location.path)
        names = (path.removeprefix(location.path).lstrip("/") for path in paths)
        keys = list(filter(_CHUNK_KEY.fullmatch, names))
        n_stored = _chunks_in_shards(array, location, keys, counts) if array.shards else len(keys)
    n_absent = n_chunks - n_stored
    if n_absent <= 0 or not array.ndim:
        return ()
    reading = "gaps" if is_gap else f"its fill value, {array.fill_value or 0}"
    return (
        f"{n_absent:,} of the {n_chunks:,} chunks of {name_of(array)} are absent, and are read as "
        f"{reading}. Zarr leaves out chunks that hold nothing else, but so does an "
        "unfinished copy.",
    )


def _chunks_in_shards(array: Any, location: Location, keys: list[str], counts: list[int]) -> int:
    """Count the chunks that the shards' indexes list. The array has `counts` along its axes."""
    codec, shape = array.metadata.codecs[0], np.floor_divide(array.shards, array.chunks)
    n_bytes = 16 * int(shape.prod())  # An offset and a length for each chunk, and then checksums.
    length = n_bytes + 4 * (len(codec.index_codecs) - 1)
    is_first = getattr(codec.index_location, "value", codec.index_location) == "start"

    def count(key: str) -> int:
        span = (0, length) if is_first else (-length, None)
        index = location.filesystem.cat_file((location / key).path, *span)
        is_stored = np.ones(shape, bool)  # If it is cut short, reading it will say so.
        if len(index) == length:
            is_stored = np.frombuffer(index[:n_bytes], np.int64)[::2].reshape(shape) != -1
        starts = shape * [int(number) for number in re.findall("[0-9]+", key)]
        return int(is_stored[*map(slice, np.maximum(counts - starts, 0))].sum())

    with ThreadPoolExecutor(_INDEXES_AT_ONCE) as pool:
        return sum(pool.map(count, keys))


def name_of(node: Any) -> str:
    """Name the array without its folder, since notices are stored with the result."""
    location = location_of(node)
    return PurePosixPath(str(location)).name if location else "the Zarr array"


def location_of(node: Any) -> Location | None:
    """Return where the files of an array or group are, or None if it has no files."""
    store = node.store
    if isinstance(store, LocalStore):
        return Location.at(store.root / node.path, {})
    if isinstance(store, FsspecStore):
        filesystem = getattr(store.fs, "sync_fs", None) or type(store.fs)(
            *store.fs.storage_args, **{**store.fs.storage_options, "asynchronous": False}
        )
        return Location(filesystem, store.path) / node.path
    return None


def fingerprint_of(node: Any) -> Callable[[], str]:
    """Gives a text that changes when the files of an array or group do."""
    location = location_of(node)
    return location.fingerprint if location else str
